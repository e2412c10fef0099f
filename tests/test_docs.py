"""Every Python example in the manual runs, and every link in it leads somewhere."""

import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run(page, monkeypatch):
    """Run a page's blocks in order, in one module, so that its dataclasses and pickles work."""
    text, module = page.read_text("utf-8"), ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is not closed"
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(2))  # tracebacks show the page's lines
        exec(compile(padding + textwrap.dedent(block[2]), page, "exec"), vars(module))


@each([page for page in PAGES if "```python" in page.read_text("utf-8")])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page, monkeypatch)


def test_a_false_claim_in_a_later_block_is_noticed(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text("```python\na = 1\n```\n\n- Then:\n  ```python\n  assert a == 2, 'no'\n  ```\n")
    with pytest.raises(AssertionError, match=r"^no$"):
        run(page, monkeypatch)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


@each(PAGES)
def test_the_links_lead_somewhere(page):
    text, broken = re.sub(r"`[^`\n]*`", "", prose(page)), []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
