"""The examples in the docs and the notebooks run, and print what the docs quote.

A block fenced as `output` quotes what the examples since the last such block print. It may leave lines out, and `...`
marks a cut within a line.
"""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
END_OF_EXAMPLE = "<end of example>"


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings], anchor
    for file in re.findall(r"`((?:planner|solvers|networks|tests|benchmarks)/[a-z_/0-9]+(?:\.py)?)`", text):
        assert (ROOT / file).exists(), file
    assert all(tomllib.loads(block) for language, block in blocks(page) if language == "toml")


@pytest.mark.parametrize("page", ["siting-methods.md", "batch-engine.md", "architecture.md"])
def test_every_function_that_the_methods_name_exists(page):
    from importlib import import_module

    named = re.findall(
        r"`((?:planner|solvers|networks)(?:\.\w+){2,})`",
        (ROOT / "docs" / page).read_text(encoding="utf-8"),
    )
    assert len(named) > 10
    for module, name in (each.rsplit(".", 1) for each in named):
        assert hasattr(import_module(module), name) or import_module(f"{module}.{name}")


def program_of(page):
    """One program that makes the page's files, runs its `planner` commands and executes its Python, in order."""
    program = ["import pathlib", "from planner.cli import app as _command"]
    for language, text in blocks(page):
        if name := re.match(r"# file: (\S+)\n", text):
            program.append(f"pathlib.Path({name[1]!r}).write_text({text[name.end() :]!r}, encoding='utf-8')")
        elif language == "python":
            program.append(text)
        elif language == "sh":
            for line in re.findall(r"(?m)^(?:uv run )?planner (.*)", text):
                arguments = shlex.split(line, comments=True)
                program.append(f"assert not _command({arguments}, standalone_mode=False), 'exit status is not 0'")
        elif language == "output":
            program.append(f"print({END_OF_EXAMPLE!r})")
    return "\n".join(program)


def misquoted(quote, printed):
    """The pieces of the quote that were not printed in that order, as whole words. Spacing does not count."""
    rest, missing = f" {' '.join(printed.split())} ", []
    for piece in re.split(r"\n|\.\.\.", quote):
        if words := " ".join(piece.split()):
            _, found, after = rest.partition(f" {words} ")
            if found:
                rest = f" {after}"
            else:
                missing.append(words)
    return missing


def test_a_quote_may_cut_and_wrap_but_not_change_or_reorder():
    printed = "Build 10.5 MW at bus 3.\nIt saves   1,200 EUR\na year."
    assert not misquoted("Build ... at bus 3.\nIt saves\n1,200 EUR a year.", printed)
    assert misquoted("0.5 MW at bus 3.", printed) == ["0.5 MW at bus 3."]
    assert misquoted("a year.\nBuild", printed) == ["Build"]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_quoted(page, tmp_path):
    done = subprocess.run(
        [sys.executable, "-u", "-X", "utf8", "-c", program_of(page)],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,  # warnings go there
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout[-3000:]
    quotes = [text for language, text in blocks(page) if language == "output"]
    for quote, printed in zip(quotes, done.stdout.split(END_OF_EXAMPLE)[:-1], strict=True):
        assert not misquoted(quote, printed), printed


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, kernel_name="python3")
    assert any(cell.get("outputs") for cell in notebook.cells)
