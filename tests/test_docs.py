"""The manual's examples run, its links lead somewhere, and its reference is up to date."""

import re

import pytest

from tests.conftest import ROOT
from tools import reference
from tools.examples import BLOCK, anchor, run_blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


@pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, sample, tmp_path):
    run_examples(page, sample, tmp_path)


def run_examples(page, sample, folder):
    assert list(run_blocks(page.read_text(encoding="utf-8"), str(page), sample, folder))


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return set(map(anchor, headings))


def test_links_lead_somewhere_and_every_page_is_linked():
    reached = set()
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
        for path, section in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not section or section in _anchors(target), f"{page.name}: {path}#{section}"
            if page != target:
                reached.add(target)
    assert set(PAGES[1:]) <= reached


@pytest.mark.parametrize(("name", "text"), reference.pages().items(), ids=lambda text: text[:20])
def test_the_reference_is_up_to_date(name, text):
    assert (reference.FOLDER / name).read_text(encoding="utf-8") == text, "Run `make docs`."
