"""The manual's Python examples run as doctests. These are its other promises."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import symalloc as sa
from symalloc.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = re.findall(r"(?:^\$|&& python -m) symalloc (.*)", text, re.MULTILINE)
    assert len(commands) > 10 and all(main(shlex.split(command)) == 0 for command in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in sa.__all__ if name not in page or getattr(sa, name) is None] == []


def _imported_parts(path):
    """The top-level modules and folders of symalloc that a file imports, wherever in it and however."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert path.parent.name == "checker" and node.level == 1, path
        yield from (name.split(".")[1] for name in names if name.startswith("symalloc.") and "__version__" not in name)


def test_imports_point_one_way():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    order = [name for row in re.findall(r"^\| (`.*?) \|", page, re.MULTILINE) for name in re.findall(r"`(\w+)", row)]
    for path in (ROOT / "symalloc").rglob("*.py"):
        own = path.relative_to(ROOT / "symalloc").parts[0].removesuffix(".py")
        for part in () if own.startswith("__") else _imported_parts(path):
            assert order.index(part) <= order.index(own), (path, part)
