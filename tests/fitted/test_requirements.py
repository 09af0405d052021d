"""Each kind of study gets each answer, or a refusal with its reason, as this file expects.

After a change to the table, ``python tests/support_page.py`` rewrites the manual's copy.
"""

import io
from functools import cache, partial

import dask.dataframe as dd
import numpy as np
import pytest

import itrstats as itr
from itrstats.fitted.requirements import KINDS, REQUIREMENTS
from itrstats.methods.table import METHODS
from itrstats.outcomes import KINDS as OUTCOMES
from tests.released.kinds import held_out, quietly, study
from tests.support_page import PAGE, TABLE, as_markdown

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
    "dask rmst": ("Surv(time, ended)", "a", {"horizon": 1.5}, ["censored", "arms"]),
}
_TIMES = "hazard_ratio survival_curves"
_NOT_ON_DASK = (
    "risk_quarters target_frame row_values spending short_rule paper_band saved_rows stages pool "
    "baseline shrunken varying_ratios"
)
_NO_EVENTS = f"odds_ratio nnt {_TIMES} other_causes cste"
#: Written out here, and not taken from the package. Everything else must be answered.
REFUSED = {
    "continuous": f"{_NO_EVENTS} win_odds risk_quarters dose_curve",
    "binary": f"win_odds {_TIMES} other_causes dose_curve",
    "ordered": f"{_NO_EVENTS} risk_quarters dose_curve",
    "frequency": "win_odds dose_curve stages",
    "rate": f"{_NO_EVENTS} win_odds dose_curve stages",
    "censored": "win_odds other_causes dose_curve",
    "competing": "win_odds dose_curve",
    "rmst": "odds_ratio win_odds other_causes dose_curve cste",
    "arms": "win_odds dose_curve",
    "dose": f"win_odds {_TIMES} risk_quarters gains spending baseline imave cate_sdr cste strl "
    "varying_ratios",
    "instrument": f"win_odds {_TIMES} other_causes subgroup_ratios risk_quarters target "
    "target_frame dose_curve stages cste varying_ratios",
    "earlier": f"odds_ratio nnt win_odds {_TIMES} other_causes risk_quarters held_out dose_curve "
    "dask varying_ratios",
    "dask": f"win_odds {_TIMES} other_causes dose_curve {_NOT_ON_DASK}",
    "dask rmst": f"{_NO_EVENTS} win_odds dose_curve {_NOT_ON_DASK}",
}
_QUICK = {"strl": {"trees": 5, "draws": 20, "chains": 1}, "ensemble": {"members": ["linear"]}}


def fit(kind, method="single_index", stages=False, large=False):
    outcome, treatment, options, _ = STUDIES[kind]
    formula, data = f"{outcome} ~ x1 + x2 | {treatment}", study()
    if stages or kind == "earlier":
        formula = [formula, f"{outcome} ~ x1 + x2 | later"]
        options = options | {"reference": [options.get("reference"), None]}
    if kind in ("censored", "rmst"):
        # Without a risk factor there are no quarters of risk.
        data["time"] *= np.exp(data["x2"])
    if large or "dask" in kind:
        data = dd.from_pandas(study(1500), npartitions=2)
    return itr.fit(formula, data, method, **options, **_QUICK.get(method, {})).stages[0]


fitted = cache(fit)


def usual(results):
    results.report(io.StringIO())
    results.save(io.BytesIO())
    results.qini()
    results.subgroups("site")
    return results.ate()


def in_summary(words, results):
    """What is only part of a page is left out, where a call would be refused."""
    return results.ate() if words in results.summary().as_text() else None


def in_report(words, results):
    results.report(page := io.StringIO())
    return results.ate() if words in page.getvalue() else None


CALLS = {
    "fit": usual,
    "odds_ratio": lambda r: r.ate("odds_ratio"),
    "win_odds": lambda r: r.ate("win_odds"),
    "nnt": lambda r: r.ate("nnt"),
    "hazard_ratio": lambda r: r.ate("hazard_ratio"),
    "survival_curves": lambda r: r.plot("survival").lines[0].get_ydata(),
    "other_causes": partial(in_summary, "any cause"),
    "subgroup_ratios": lambda r: r.subgroups("x1", quantiles=2, scale="ratio"),
    "shrunken": lambda r: r.subgroups(["x1", "x2"], quantiles=2, shrink=True),
    "varying_ratios": lambda r: r.projection("x1", scale="ratio"),
    "risk_quarters": partial(in_summary, "quarter of baseline risk"),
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
    "pool": lambda r: itr.pool([r, r]).ate(),
    "baseline": partial(in_report, "Baseline characteristics by arm"),
    "saved_rows": lambda r: r.save(io.BytesIO(), data=True) or r.ate(),
}
FITS = {"stages": {"stages": True}, "dask": {"large": True}} | {
    name: {"method": name} for name in METHODS
}


QUICK = ("continuous", "binary")


def test_every_kind_has_a_study():
    assert STUDIES.keys() == REFUSED.keys() >= KINDS.keys() >= {one.kind for one in OUTCOMES}
    assert set(" ".join(REFUSED.values()).split()) <= CALLS.keys() | FITS.keys()


@pytest.mark.parametrize(
    "name", [*CALLS, *(pytest.param(name, marks=pytest.mark.slow) for name in FITS)]
)
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.slow] * (kind not in QUICK)) for kind in STUDIES],
)
def test_every_cell(kind, name):
    def ask():
        with quietly():
            return CALLS[name](fitted(kind)) if name in CALLS else fit(kind, **FITS[name]).ate()

    if name not in REFUSED[kind].split():
        found = ask()
        values = found["estimate"] if hasattr(found, "columns") else found
        assert len(values) and np.isfinite(values).all()
    elif name in ("other_causes", "risk_quarters", "baseline"):
        assert ask() is None
    else:
        with pytest.raises((itr.DataError, itr.FormulaError)) as caught:
            ask()
        # No refusal is made behind the table's back.
        kinds = [*kind.split(), *STUDIES[kind][3], *["dask"] * (name == "dask")]
        reasons = {row.refusal([one]) for row in REQUIREMENTS for one in kinds} - {None}
        assert any(reason in str(caught.value) for reason in reasons)


def test_the_manual_shows_the_table():
    assert TABLE.search(PAGE.read_text(encoding="utf-8"))[0] == as_markdown()
