import inspect
import json
import re

import pytest

import itrstats as itr
from itrstats.results.plotting import KINDS
from tests.examples import EXAMPLE, PAGES, ROOT, agree, run


def test_the_reference_lists_every_public_name_and_option():
    listed = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))
    public = {*itr.__all__, *(name for name in dir(itr.Results) if not name.startswith("_"))}
    for name in itr.__all__:
        if inspect.isfunction(getattr(itr, name)):
            public |= set(inspect.signature(getattr(itr, name)).parameters)
    assert public - listed == set()


def test_the_site_shows_the_docstring_of_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert set(itr.__all__) - set(re.findall(r"::: itrstats\.(\w+)", text)) == {"__version__"}


def test_the_gallery_has_every_kind_of_plot():
    text = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert set(KINDS) - set(re.findall(r"(\w+)\.png", text)) == set()


@pytest.mark.parametrize("path", sorted(ROOT.glob("vignettes/*.ipynb")), ids=lambda path: path.stem)
def test_a_vignette_is_stored_with_its_outputs_and_no_warning(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    outputs = [cell["outputs"] for cell in cells if cell["cell_type"] == "code"]
    assert all(outputs)
    # A warning would name a path of the machine that ran the notebook.
    assert "stderr" not in [output.get("name") for cell in outputs for output in cell]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[^):]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_prints_what_it_shows():
    assert run(ROOT / "README.md") == []


def test_no_example_escapes_the_runner():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        assert len(re.findall(r"(```|~~~) *py", text)) == len(EXAMPLE.findall(text)), page


def test_the_runner_finds_a_stale_output_and_can_rewrite_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 2\n```\n\n<!-- not run: it fails -->\n```python\n1 / 0\n```\n\n"
        "```python\nprint(x + 1)\n```\n\n```text\n4\n```\n"
    )
    (difference,) = run(page)
    assert difference.endswith("-4\n+3\n")
    run(page, update=True)
    assert page.read_text().endswith("```text\n3\n```\n")
    assert run(page) == []


def test_outputs_may_differ_only_by_rounding_and_spacing():
    assert agree("gain  1.25 in 10", "gain 1.26 in 10")
    assert not agree("gain 1.25 in 10", "gain 1.27 in 10")
    assert not agree("gain 1.25 in 10", "gain 1.25 in 11")
    assert not agree("gain 1.25", "harm 1.25")
    assert not agree("gain 1.25", "gain 1.25 0.5")
