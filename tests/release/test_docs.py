"""The examples in the docs and the notebooks run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """One program makes the page's files, runs its `planner` commands and executes its Python, in order."""
    program = ["import pathlib, subprocess, sys"]
    for language, text in blocks(page):
        if name := re.match(r"# file: (\S+)\n", text):
            program.append(f"pathlib.Path({name[1]!r}).write_text({text[name.end() :]!r}, encoding='utf-8')")
        elif language == "python":
            program.append(text)
        elif language == "sh":
            for line in re.findall(r"(?m)^(?:uv run )?(planner .*)", text):
                program.append(
                    f"subprocess.run([sys.executable, '-m', *{shlex.split(line, comments=True)}], check=True)"
                )
    done = subprocess.run([sys.executable, "-c", "\n".join(program)], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, kernel_name="python3")
    assert any(cell.get("outputs") for cell in notebook.cells)
