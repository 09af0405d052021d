"""What a release saved opens whole, and answers as it did."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import itrstats as itr
from itrstats.curves.storage import RECORDS
from itrstats.storage.values import FORMS
from itrstats.storage.versions import VERSION

SAVED = Path(__file__).with_name("saved")
MAKE = runpy.run_path(str(SAVED / "make.py"))
VERSIONS = range(1, VERSION + 1)
pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstats.ConvergenceWarning", "ignore::itrstats.DataWarning"
)


def opened(stem, version):
    path = SAVED / f"{stem}-v{version}.itr"
    return itr.load(path), json.loads(path.with_suffix(".json").read_text())


def agree(found, expected):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if isinstance(values, str):
            assert found[key] == values
        else:
            np.testing.assert_allclose(found[key], values, rtol=1e-8, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", MAKE["CASES"])
def test_a_rule_answers_as_it_did_and_can_be_saved_again(name, version, tmp_path):
    loaded, expected = opened(name, version)
    loaded.save(tmp_path / "again.itr")
    for results in (loaded, itr.load(tmp_path / "again.itr")):
        for found, known in zip(MAKE["numbers"](results), expected, strict=True):
            agree(found, known)
        assert results.method == MAKE["CASES"][name][0]
        assert "No. observations" in results.summary().as_text()


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", MAKE["CASES"] | MAKE["KEPT"])
def test_a_file_with_rows_answers_as_it_did_and_can_be_refitted(name, version, tmp_path):
    loaded, expected = opened(f"{name}-rows", version)
    loaded.save(tmp_path / "again.itr", data=True)
    for results in (loaded, itr.load(tmp_path / "again.itr")):
        agree(MAKE["answers"](results), expected)
    assert "No. observations" in loaded.summary(0.8).as_text()
    if name in ("single_index", "cate_sdr", "mrkee"):
        assert len(loaded.bootstrap(2, progress=False).draws) == 2


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("stem", MAKE["KIND_STEMS"])
def test_the_default_fit_to_each_kind_of_study_opens_whole(stem, version, tmp_path):
    loaded, expected = opened(stem, version)
    agree(MAKE["KINDS"]["answers"](loaded, expected), expected)
    assert "No. observations" in loaded.summary().as_text()
    loaded.save(tmp_path / "again.itr", data=stem.endswith("-rows"))
    keys = expected.keys() & MAKE["KINDS"]["OF_THE_RULE"]
    again = MAKE["KINDS"]["answers"](itr.load(tmp_path / "again.itr"), keys)
    agree(again, {key: expected[key] for key in keys})


def test_the_vocabulary_is_that_of_the_current_version():
    """If this fails, the format has changed: raise its version and add a migration."""
    expected = json.loads((SAVED / f"vocabulary-v{VERSION}.json").read_text())
    assert {tag: sorted(record.fields) for tag, record in RECORDS.items()} == expected
    assert not RECORDS.keys() & {*FORMS, "array"}
