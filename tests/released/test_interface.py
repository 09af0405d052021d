"""A program written against a release keeps working."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
#: Defaults that were changed on purpose. The changelog gives any upgrade step.
NEW_DEFAULTS = {"goal": "None", "missing": "None", "along": "None"}
#: What ``**options`` took, where a signature now lists them.
SPELLED_OUT = {"pooled results.value": {"cost", "budget", "price", "spend", "per"}}
RELEASED = json.loads((HERE / "interface.json").read_text())


@pytest.fixture(scope="module")
def current():
    return runpy.run_path(str(HERE / "interface.py"))["interface"]()


def _positional(arguments):
    return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]


@pytest.mark.parametrize("name", RELEASED)
def test_every_name_argument_position_and_default_stands(current, name):
    now, released = current[name], RELEASED[name]
    if released is None:
        assert now is None
        return
    assert _positional(now)[: len(_positional(released))] == _positional(released)
    defaults = {argument: default for argument, _, default in now}
    for argument, kind, default in released:
        if kind == "VAR_KEYWORD" and name in SPELLED_OUT:
            assert SPELLED_OUT[name] <= defaults.keys()
        elif kind.startswith("VAR"):
            assert kind in [other for _, other, _ in now]
        elif default is None:
            assert argument in defaults
        else:
            assert defaults[argument] == NEW_DEFAULTS.get(argument, default)
    known = {argument for argument, _, _ in released}
    added = [(kind, default) for argument, kind, default in now if argument not in known]
    assert all(default is not None or kind.startswith("VAR") for kind, default in added)
