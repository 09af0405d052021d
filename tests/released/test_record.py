"""No number changes by accident."""

import json
import runpy
from pathlib import Path

import pytest

RECORD = runpy.run_path(str(Path(__file__).with_name("record.py")))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in (*RECORD["CASES"], "default")))
        for name in RECORD["NAMES"]
    ],
)
def test_the_numbers_are_those_on_record(name):
    """A question that was refused is not on record, and may come to have an answer."""
    expected, found = json.loads(RECORD["PATH"].read_text())[name], RECORD["numbers"](name)
    changed = [
        f"{key}: {found.get(key, 'refused')}, not {values}"
        for key, values in expected.items()
        if not RECORD["agree"](found.get(key, []), values)
    ]
    assert not changed, "\n".join(changed)
