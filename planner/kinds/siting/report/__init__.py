"""The figures and sections that a siting study adds to the page."""
