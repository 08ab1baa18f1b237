"""Checks of a siting result from its folder alone, as an outside reviewer would make them. See docs/audit.md.

Nothing here imports the solvers, the packages that plan and operate, or the code that made the costs. What looks like
a copy of that code is meant: it is written from the manual, so that one slip does not appear on both sides.
"""
