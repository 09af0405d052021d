import inspect
import re
from pathlib import Path

import pytest

import itrstats as itr

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_reference_lists_every_public_name_and_option():
    listed = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))
    public = {*itr.__all__, *(name for name in dir(itr.Results) if not name.startswith("_"))}
    for name in itr.__all__:
        if inspect.isfunction(getattr(itr, name)):
            public |= set(inspect.signature(getattr(itr, name)).parameters)
    assert public - listed == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[^):]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
