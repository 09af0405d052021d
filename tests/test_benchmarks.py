"""The benchmarks are too slow to run here, so these check that none has fallen behind."""

import inspect
import re
import runpy
import shlex
import sys

import pytest

import itrstats as itr
from benchmarks import calls, common, renew
from itrstats.results.plotting import KINDS


def test_every_public_call_is_timed():
    public = {name for name in itr.__all__ if inspect.isfunction(getattr(itr, name))}
    public |= {name for name in dir(itr.Results) if _is_call(itr.Results, name)}
    reference = (renew.ROOT / "docs/reference.md").read_text(encoding="utf-8")
    public |= set(re.findall(r"`(?:\w+\.|\.)?(\w+)\([^`]*`", reference)) - {"Surv", "help"}
    source = " ".join([calls.FIT, *calls.OF_A_TRADEOFF, *calls.REFITS, *calls.OTHERS])
    assert public - set(re.findall(r"(\w+)\(", source)) == {"tradeoff"}  # which is a kind of study
    assert set(KINDS) - set(re.findall(r"plot\('(\w+)'", source)) == set()


def _is_call(owner, name):
    return not name.startswith("_") and callable(getattr(owner, name))


def test_every_table_of_figures_has_a_command():
    for page in renew.PAGES.glob("*.md"):
        text = renew.MARKED.sub("", page.read_text(encoding="utf-8"))
        text = re.sub(r"<!-- no figures -->\n\n(\|.*\n)+", "", text)
        assert re.findall(r"(?m)^\|.*", text) == [], page.name


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
def test_every_command_parses(monkeypatch):
    parsed, commands = [], {table.command for table in renew.tables()}
    monkeypatch.setattr(common, "main", lambda *given: parsed.append(common.parse(*given)))
    for command in commands:
        monkeypatch.setattr(sys, "argv", shlex.split(command))
        runpy.run_module(f"benchmarks.{sys.argv[0]}", run_name="__main__")
    assert len(parsed) == len(commands) > 0


@pytest.mark.parametrize(
    ("ending", "said", "second"),
    [
        ("print()", "renewed", "| 2 |"),
        ("pass", "failed", "| old |"),
        ("exit(1)", "failed", "| old |"),
        (f"exit({common.UNAVAILABLE})", "skipped", "| old |"),
    ],
)
def test_only_finished_tables_are_written(tmp_path, ending, said, second):
    form = "Words.\n\n<!-- renew 2: a -->\n\n{}\n\n<!-- renew: b -->\n\n| b |\n\n"
    form += "<!-- renew: a -->\n\n{}\n"
    page = tmp_path / "page.md"
    page.write_text(form.format("| old |", "| old |\n| older |"))
    wanted = [table for table in renew.tables(tmp_path) if table.is_named("a")]
    program = [sys.executable, "-c", rf"print('## part\n\n| 1 |\n\n| 2 |'); {ending}"]
    assert renew.renew(program, wanted) == said
    assert page.read_text() == form.format(second, "| 1 |")
