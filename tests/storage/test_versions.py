"""What a release saved opens whole, and answers as it did."""

import json
import re
import runpy
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import itrstats as itr
from itrstats.storage.migration import Migration
from itrstats.storage.records import RECORDS
from itrstats.storage.values import FORMS
from itrstats.storage.versions import MIGRATIONS, VERSION

SAVED = Path(__file__).with_name("saved")
MAKE = runpy.run_path(str(SAVED / "make.py"))
#: An unreleased version that has no files yet is tested on files that are written afresh.
FRESH = VERSION if MAKE["RELEASED"] < VERSION and not any(SAVED.glob(f"*-v{VERSION}.itr")) else None
VERSIONS = [
    pytest.param(version, marks=[pytest.mark.slow] if version == VERSION else [])
    for version in range(1, VERSION + 1)
]
pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstats.ConvergenceWarning", "ignore::itrstats.DataWarning"
)
_ADJUSTED = (None, 0.3, None, None, None, 0)
#: Answers that a loaded file computes from its rows, and that were corrected on purpose since it
#: was written. By the last version with the old answer and a pattern for the answer's name: the
#: share by which each column of its table may have moved. 0 is unchanged, and None is not compared.
#: For example, ``(2, r"ate \d"): (0, 0.1, None, None, None)`` frees the interval of ``ate`` and
#: lets its standard error move by a tenth. The new numbers belong in tests/released/record.json.
CORRECTED = {
    (2, r".*qini \d"): (0, 0.1, None, None, None),
    (2, r".*qini \w+ se"): (None,),
    # These learn models of censoring or of the time at risk, now on several splits.
    (2, r"(rate|competing|survival).* value held out"): (None, 0.15, None, None, None),
    (2, r"(rate|competing|survival).* gains held out"): (None, 0.1, None, None, None, 0),
    # These fit boosted trees, in which rounding used to decide on a leaf of the least size.
    (3, r"arms.* value held out"): (1e-3, 0.01, 1e-3, 1e-3, None),
    (3, r"arms.* gains held out"): (0.01, 0.01, 0.01, 0.01, None, 0),
    (2, r"default-rows ate frame"): (0.01, 0.01, 0.01, 0.01, None),
    # The scores are adjusted for a grouping that is not in the formula, which moves its estimates.
    (3, r"(?!single_index|strl|spas).*subgroups (\d|column|\w*ratio)"): _ADJUSTED,
    # The error of a learned rule's value takes a part of its gain's.
    (3, r"(rate|competing|survival).* value cost"): (0, 0.15, None, None, None),
    (3, r".*subgroups list"): (*_ADJUSTED, None),
}
#: The same for whole rows of a table of values. The best single arm is now chosen without each
#: fold, which moves the gain; and a budget is rationed within each fold, which moves the rule too.
CORRECTED_ROWS = {(3, r".*value (cost|held out)"): [-1], (3, r".*value budget"): [0, -1]}


def opened(stem, version, folder):
    path = SAVED / f"{stem}-v{version}.itr"
    if version == FRESH:
        MAKE["write"](stem, path := folder / path.name)
    return itr.load(path), json.loads(path.with_suffix(".json").read_text())


def agree(found, expected, version, stem=""):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if isinstance(values, str):
            assert found[key] == values
            continue
        shares = (0,)
        for (last, pattern), corrected in CORRECTED.items():
            if version <= last and re.fullmatch(pattern, f"{stem} {key}".lstrip()):
                shares = corrected
        assert len(found[key]) == len(values), key
        tables = found[key], values
        for (last, pattern), rows in CORRECTED_ROWS.items():
            if version <= last and re.fullmatch(pattern, key):
                tables = [np.delete(np.reshape(one, (-1, 5)), rows, 0).ravel() for one in tables]
        for column, share in enumerate(shares):
            if share is not None:
                new, old = (table[column :: len(shares)] for table in tables)
                np.testing.assert_allclose(new, old, rtol=share or 1e-8, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", MAKE["CASES"])
def test_a_rule_answers_as_it_did_and_can_be_saved_again(name, version, tmp_path):
    loaded, expected = opened(name, version, tmp_path)
    loaded.save(tmp_path / "again.itr")
    for results in (loaded, itr.load(tmp_path / "again.itr")):
        for found, known in zip(MAKE["numbers"](results), expected, strict=True):
            agree(found, known, version)
        assert results.method == MAKE["CASES"][name][0]
        assert "No. observations" in results.summary().as_text()


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", MAKE["CASES"] | MAKE["KEPT"])
def test_a_file_with_rows_answers_as_it_did_and_can_be_refitted(name, version, tmp_path):
    loaded, expected = opened(f"{name}-rows", version, tmp_path)
    loaded.save(tmp_path / "again.itr", data=True)
    for results in (loaded, itr.load(tmp_path / "again.itr")):
        agree(MAKE["answers"](results), expected, version, name)
    assert "No. observations" in loaded.summary(0.8).as_text()
    if name in ("single_index", "cate_sdr", "mrkee"):
        assert len(loaded.bootstrap(2, progress=False).draws) == 2


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize(
    "stem",
    [
        pytest.param(stem, marks=[pytest.mark.slow] * (not stem.startswith("default")))
        for stem in MAKE["KIND_STEMS"]
    ],
)
def test_the_default_fit_to_each_kind_of_study_opens_whole(stem, version, tmp_path):
    loaded, expected = opened(stem, version, tmp_path)
    agree(MAKE["KINDS"]["answers"](loaded, expected), expected, version, stem)
    assert "No. observations" in loaded.summary().as_text()
    loaded.save(tmp_path / "again.itr", data=stem.endswith("-rows"))
    keys = expected.keys() & MAKE["KINDS"]["OF_THE_RULE"]
    again = MAKE["KINDS"]["answers"](itr.load(tmp_path / "again.itr"), keys)
    agree(again, {key: expected[key] for key in keys}, version)


@pytest.mark.parametrize("version", VERSIONS[2:])
@pytest.mark.parametrize("stem", MAKE["DESIGNED_STEMS"])
def test_a_designed_study_and_its_short_rule_open_whole(stem, version, tmp_path):
    loaded, expected = opened(stem, version, tmp_path)
    found = MAKE["designed_answers"](loaded)
    with closing(sqlite3.connect(":memory:")) as base:
        MAKE["new_rows"]().to_sql("people", base)
        for answers in (found, expected) if "sql" in expected else ():
            # The text has changed since version 3, and what it answers has not.
            answers["sql"] = str(base.execute(f"SELECT {answers['sql']} FROM people").fetchall())
    agree(found, expected, version)


def vocabulary(version):
    return json.loads((SAVED / f"vocabulary-v{version}.json").read_text())


def test_the_vocabulary_is_that_of_the_current_version():
    """If this fails, the format has changed: add a migration, and run make.py --vocabulary."""
    assert {tag: sorted(record.fields) for tag, record in RECORDS.items()} == vocabulary(VERSION)
    assert not RECORDS.keys() & {*FORMS, "array"}


@pytest.mark.parametrize("version", range(2, VERSION))
def test_every_record_migrates_to_one_of_the_next_version(version):
    """The saved files do not hold every kind of record."""
    new = vocabulary(version + 1)
    for tag, fields in vocabulary(version).items():
        if tag == "survival":
            # It became part of the outcome, and the files of censored outcomes test that.
            continue
        blank = {name: {"tuple": []} if name in ("levels", "others") else None for name in fields}
        ((tag, content),) = MIGRATIONS[version].value({tag: blank}).items()
        assert sorted(content) == new[tag], tag


def test_added_defaults_reach_every_stage_and_nested_record_and_nothing_else():
    migrate = Migration({"leaf": {"size": 0}}, {("rule", "rows"): {"extra": None}}, {})

    def document(leaf, rows):
        # The value that is named "leaf" is no record of that tag.
        effect = {"leaf": {"tuple": [{"split": {"yes": {"leaf": leaf}}}, {"array": "a"}]}}
        stages = [{"effect": effect, "rows": rows}, {"rows": None}]
        return {"kind": "stages", "content": {"stages": stages, "rows": {"n": 1}}}

    old = document({"arm": 1}, {"n": 1})
    migrate(old, {})
    assert old == document({"arm": 1, "size": 0}, {"n": 1, "extra": None})
