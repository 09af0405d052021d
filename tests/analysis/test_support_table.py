"""Every cell of the table of support gives an answer, or the package's own error with a reason.

After a change to the table, ``python tests/support_page.py`` rewrites the manual's copy.
"""

import io
from functools import cache, partial

import dask.dataframe as dd
import numpy as np
import pytest

import itrstats as itr
from itrstats.analysis.support_table import KINDS, SUPPORT, WORDING, as_markdown, refusal
from itrstats.methods.table import METHODS
from itrstats.outcomes import KINDS as OUTCOMES
from tests.released.kinds import held_out, quietly, study
from tests.support_page import PAGE, TABLE

_TIMED = {"horizon": 1.5, "estimand": "survival"}
#: For each column: the outcome, the treatment and the options of a study that has as many of the
#: answers as that kind can, and its other kinds.
STUDIES = {
    "continuous": ("y", "a", {}, ["arms"]),
    "binary": ("cured", "a", {"goal": "maximize"}, ["arms"]),
    "ordered": ("ordered(1 * (y > 4.5) + (y > 6))", "a", {}, ["arms"]),
    "frequency": (
        "Surv(time, cause)",
        "a",
        {"horizon": 1.5, "event": 1, "frequency": "clinic"},
        ["competing", "arms"],
    ),
    "rate": ("visits", "a", {"exposure": "years", "goal": "minimize"}, ["arms"]),
    "censored": ("Surv(time, ended)", "a", _TIMED, ["arms"]),
    "competing": ("Surv(time, cause)", "a", {"horizon": 1.5, "event": 1}, ["arms"]),
    "rmst": ("Surv(time, ended)", "a", {"horizon": 1.5}, ["censored", "arms"]),
    "arms": (
        "Surv(time, cause)",
        "arm",
        {"horizon": 1.5, "event": 1, "reference": "A"},
        ["competing"],
    ),
    "dose": ("Surv(time, cause)", "Dose(mg)", {"horizon": 1.5, "event": 1}, ["competing"]),
    "instrument": (
        "Surv(time, ended)",
        "took",
        _TIMED | {"instrument": "offer"},
        ["censored", "arms"],
    ),
    "earlier": ("Surv(time, ended)", "a", _TIMED, ["censored", "arms"]),
    "dask": ("cured", "a", {"goal": "maximize"}, ["binary", "arms"]),
}
_QUICK = {"strl": {"trees": 5, "draws": 20, "chains": 1}, "ensemble": {"members": ["linear"]}}


def fit(kind, method="single_index", stages=False, large=False):
    outcome, treatment, options, _ = STUDIES[kind]
    formula, data = f"{outcome} ~ x1 + x2 | {treatment}", study()
    if stages or kind == "earlier":
        formula = [formula, f"{outcome} ~ x1 + x2 | later"]
        options = options | {"reference": [options.get("reference"), None]}
    if large or kind == "dask":
        data = dd.from_pandas(study(1500), npartitions=2)
    return itr.fit(formula, data, method, **options, **_QUICK.get(method, {})).stages[0]


fitted = cache(fit)


def usual(results):
    results.report(io.StringIO())
    results.save(io.BytesIO())
    results.qini()
    results.subgroups("site")
    return results.ate()


def in_summary(name, words, results):
    if words not in results.summary().as_text():
        results._analysis.check(name)
        pytest.fail(f"The summary lacks {words!r}.")
    return results.ate()


CALLS = {
    "fit": usual,
    "odds_ratio": lambda r: r.ate("odds_ratio"),
    "win_odds": lambda r: r.ate("win_odds"),
    "nnt": lambda r: r.ate("nnt"),
    "hazard_ratio": lambda r: r.ate("hazard_ratio"),
    "survival_curves": lambda r: r.plot("survival").lines[0].get_ydata(),
    "other_causes": partial(in_summary, "other_causes", "any cause"),
    "subgroup_ratios": lambda r: r.subgroups("x1", quantiles=2, scale="ratio"),
    "risk_quarters": partial(in_summary, "risk_quarters", "quarter of baseline risk"),
    "target": lambda r: r.ate(target="overlap"),
    "target_frame": lambda r: r.ate(target=held_out()),
    "held_out": lambda r: r.value(held_out()),
    "gains": lambda r: r.gains().dropna(),
    "dose_curve": lambda r: r.plot("dose").lines[0].get_ydata(),
    "scores": lambda r: np.asarray(r.scores()),
    "row_values": lambda r: r.subgroups(
        np.arange(len(r.predict()) if r.nobs > 1500 else r.nobs) % 2
    ),
    "spending": lambda r: r.value(price=1, spend=0.3),
    "short_rule": lambda r: r.simple_rule().value(),
    "paper_band": lambda r: r.band(method="paper").frame,
    "saved_rows": lambda r: r.save(io.BytesIO(), data=True) or r.ate(),
}
FITS = {"stages": {"stages": True}, "dask": {"large": True}} | {
    name: {"method": name} for name in METHODS
}


QUICK = ("continuous", "binary")


def test_the_table_is_whole():
    assert list(SUPPORT) == list(WORDING) and SUPPORT.keys() == CALLS.keys() | FITS.keys()
    assert STUDIES.keys() == KINDS.keys() >= {one.kind for one in OUTCOMES}
    assert "cannot be used with a new kind" in refusal("fit", ["a new kind"])


@pytest.mark.parametrize(
    "name", [*CALLS, *(pytest.param(name, marks=pytest.mark.slow) for name in FITS)]
)
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.slow] * (kind not in QUICK)) for kind in KINDS],
)
def test_every_cell(kind, name):
    def ask():
        with quietly():
            return CALLS[name](fitted(kind)) if name in CALLS else fit(kind, **FITS[name]).ate()

    if {kind, *STUDIES[kind][3]} <= SUPPORT[name]:
        found = ask()
        values = found["estimate"] if hasattr(found, "columns") else found
        assert len(values) and np.isfinite(values).all()
    else:
        with pytest.raises((itr.DataError, itr.FormulaError)) as caught:
            ask()
        reasons = [refusal(name, [one]) for one in (kind, *STUDIES[kind][3])]
        reasons += [refusal("stages", ["dask"]), refusal(name, ["censored"])]
        assert any(reason and reason in str(caught.value) for reason in reasons)


def test_the_manual_shows_the_table():
    assert TABLE.search(PAGE.read_text(encoding="utf-8"))[0] == as_markdown()
