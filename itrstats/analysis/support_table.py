"""The table of support: which answers, methods and options work with which kinds of study.

A study is of several kinds at once: its outcome's, its treatment's, and any of those after them.
Something works if all of these have an x in its row. Anything else is refused, with the reason.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from itrstats.design import Design, Roles, Shape
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression
from itrstats.methods.table import METHODS
from itrstats.models.base import Estimator
from itrstats.options import Shared
from itrstats.outcomes import KINDS as OUTCOMES
from itrstats.outcomes.censored import is_censored

#: The columns, with what the manual and an error call them.
KINDS = {
    "continuous": "a continuous outcome",
    "binary": "a binary outcome",
    "ordered": "an ordered outcome",
    "rate": "a rate",
    "censored": "a censored time",
    "competing": "competing risks",
    "rmst": "a restricted mean",
    "arms": "arms",
    "dose": "a dose",
    "frequency": "a frequency",
    "instrument": "an instrument",
    "earlier": "an earlier stage",
    "dask": "a large Dask frame",
}
_TABLE = """
                cont bina orde rate cens comp rmst arms dose freq inst earl dask
fit             x    x    x    x    x    x    x    x    x    x    x    x    x
odds_ratio      .    x    .    .    x    x    .    x    x    x    x    .    x
nnt             .    x    .    .    x    x    x    x    x    x    x    .    x
win_odds        .    .    x    .    .    .    .    x    .    x    .    .    .
hazard_ratio    .    .    .    .    x    x    x    x    .    x    .    .    .
survival_curves .    .    .    .    x    x    x    x    .    x    .    .    .
other_causes    .    .    .    .    .    x    x    x    x    x    x    .    .
subgroup_ratios x    x    x    x    x    x    x    x    x    x    .    x    x
risk_quarters   .    x    .    x    x    x    x    x    .    x    .    .    .
target          x    x    x    x    x    x    x    x    x    x    .    x    x
target_frame    x    x    x    x    x    x    x    x    x    x    .    x    .
held_out        x    x    x    x    x    x    x    x    x    x    x    .    x
gains           x    x    x    x    x    x    x    x    .    x    x    x    x
dose_curve      x    x    x    x    x    x    x    .    x    x    .    x    .
scores          x    x    x    x    x    x    x    x    x    x    x    x    x
row_values      x    x    x    x    x    x    x    x    x    x    x    x    .
spending        x    x    x    x    x    x    x    x    .    x    x    x    .
short_rule      x    x    x    x    x    x    x    x    x    x    x    x    .
paper_band      x    x    x    x    x    x    x    x    x    x    x    x    .
saved_rows      x    x    x    x    x    x    x    x    x    x    x    x    .
stages          x    x    x    .    x    x    x    x    x    .    .    x    .
dask            x    x    x    x    x    x    x    x    x    x    x    .    x
single_index    x    x    x    x    x    x    x    x    x    x    x    x    x
imave           x    x    x    x    x    x    x    x    .    x    x    x    x
cate_sdr        x    x    x    x    x    x    x    x    .    x    x    x    x
cste            .    x    .    .    x    x    .    x    .    x    .    x    x
strl            x    x    x    x    x    x    x    x    .    x    x    x    x
spas            x    x    x    x    x    x    x    x    x    x    x    x    x
ensemble        x    x    x    x    x    x    x    x    x    x    x    x    x
"""
_COLUMNS, _ROWS = list(KINDS), [line.split() for line in _TABLE.strip().splitlines()[1:]]
SUPPORT = {
    name: {kind for kind, mark in zip(_COLUMNS, marks, strict=True) if mark == "x"}
    for name, *marks in _ROWS
}


class Wording(NamedTuple):
    #: For the manual, and at the start of a refusal.
    call: str
    subject: str
    #: What to do instead; and the rest of the refusal, for the kinds that have their own.
    advice: str = ""
    reasons: Mapping[str, str] = {}


_DIFFERENCE = "Use scale='difference'."
_PSEUDO = "is not defined at an earlier stage, whose outcome includes what the later rules add."
_NO_HAZARDS = {
    "outcome": "needs a censored outcome. Write it as Surv(time, event).",
    "dose": "needs arms, and the treatment was fitted as a dose. Cut it into arms, or see ate() "
    "and plot('dose').",
    "instrument": "cannot be estimated with instrument=. See ate() for the effect among "
    "compliers, or fit the offer as the treatment.",
    "earlier": f"{_PSEUDO} See ate() and value().",
}
_COMPLIERS = {
    "instrument": "cannot be used with instrument=, since effects are known only among the "
    "study's compliers. See subgroups()."
}
_COLLECT = (
    "Bring the rows into memory with .compute(), or some of them with .sample(frac=...).compute()."
)
WORDING = {
    "fit": Wording(
        "predictions, `ate()`, `subgroups()`, the tests, `band()`, `value()`, `qini()`, "
        "`summary()`, `report()`, `save()`",
        "A fit",
    ),
    "odds_ratio": Wording(
        '`ate("odds_ratio")`',
        "An odds ratio",
        _DIFFERENCE,
        dict.fromkeys(("outcome", "rmst"), f"needs a binary outcome. {_DIFFERENCE}"),
    ),
    "nnt": Wording(
        '`ate("nnt")`',
        "A number needed to treat",
        reasons={
            "outcome": "needs a binary or a censored outcome. Use scale='difference', or fit a "
            "threshold such as I(y > 10).",
            "earlier": f"{_PSEUDO} {_DIFFERENCE}",
        },
    ),
    "win_odds": Wording(
        '`ate("win_odds")`, `plot("shift")`',
        "A comparison of grades",
        _DIFFERENCE,
        {"outcome": "needs an ordered outcome: pd.Categorical(y, levels, ordered=True)."},
    ),
    "hazard_ratio": Wording('`ate("hazard_ratio")`', "A hazard ratio", _COLLECT, _NO_HAZARDS),
    "survival_curves": Wording('`plot("survival")`', "A survival curve", _COLLECT, _NO_HAZARDS),
    "other_causes": Wording(
        "the summary's effects on other causes", "The effect on other causes", "See ate()."
    ),
    "subgroup_ratios": Wording(
        '`subgroups(scale="ratio")`',
        "A ratio",
        reasons={
            "instrument": "cannot be used in subgroups with instrument=. Use scale='difference', "
            "or see ate('ratio') for all the compliers."
        },
    ),
    "risk_quarters": Wording(
        "the summary's effects by quarter of risk", "The table by risk", "See subgroups('risk')."
    ),
    "target": Wording('`ate(target="treated")`', "target=", reasons=_COMPLIERS),
    "target_frame": Wording(
        "`ate(target=frame)`",
        "target=",
        reasons=_COMPLIERS
        | {
            "dask": "cannot be another frame, after a fit to a large Dask frame. Average predict()."
        },
    ),
    "held_out": Wording(
        "`value(data)`",
        "An earlier stage's value",
        reasons={
            "earlier": "includes what the later rules add, which it cannot tell for new rows by "
            "itself. Call value(data) on the results of all the stages."
        },
    ),
    "gains": Wording(
        "`gains()`, `agreement()`",
        "This table",
        reasons={"dose": "compares arms, and this is a dose. See value()."},
    ),
    "dose_curve": Wording(
        '`plot("dose")`',
        "The 'dose' plot",
        "See arm_means().",
        {
            "arms": "needs a dose, and the treatment was fitted as arms. See arm_means(), or "
            "write it in Dose() after the |."
        },
    ),
    "scores": Wording("`scores()`", "scores()"),
    "row_values": Wording(
        "`per=`; `by=`, `cost=` or `rule=` as values for each row",
        "A value for each row",
        "Put them in a column and fit again, or give one value for all.",
    ),
    "spending": Wording(
        '`value(spend=)`, `plot("spend")`',
        "The value of spending",
        _COLLECT,
        {"dose": "needs a price for each arm, and this is a dose. Use cost=, or cut it into arms."},
    ),
    "short_rule": Wording("`simple_rule()`", "A short rule", _COLLECT),
    "paper_band": Wording(
        '`band(method="paper")`', "The papers' band, or one of log odds,", "Use the default band."
    ),
    "saved_rows": Wording(
        "`save(data=True)`", "data=True", "Save the rule alone, and keep the data's own files."
    ),
    "stages": Wording(
        "a list of formulas",
        "A list of several decisions",
        _COLLECT,
        {
            "frequency": "cannot have a frequency=. Give each person a row, with "
            "df.loc[df.index.repeat(counts)].",
            "rate": "cannot have an exposure=, which does not work with stages. Fit each alone.",
            "instrument": "cannot have an instrument=, which does not work with stages. Fit the "
            "offers as the treatments.",
        },
    ),
    "dask": Wording("a large Dask frame", "A large Dask frame", _COLLECT),
} | {
    name: Wording(
        f"`{name}`",
        "it",
        reasons={
            "dose": "compares arms, and the treatment is a dose.",
            "instrument": "is a likelihood for the outcome, which cannot use an instrument.",
            **dict.fromkeys(
                ("outcome", "rmst"),
                "needs a binary outcome: 0/1, True/False, or two labels with event=.",
            ),
        },
    )
    for name in METHODS
}
_OF_THE_OUTCOME = {one.kind for one in OUTCOMES}


def kinds_of(roles: Roles) -> list[str]:
    """Those of the design come first, since they give the more telling reason."""
    flags: dict[str, object] = {
        "instrument": roles.instrument,
        "earlier": roles.outcome.adds_regrets,
    }
    flags["frequency"] = roles.frequency
    treatment = "arms" if roles.treatment.arms else "dose"
    return [*(kind for kind, flag in flags.items() if flag), *roles.outcome.kinds, treatment]


def kinds_asked(outcome: Expression, shared: Shared) -> list[str]:
    """Those that show before any row is read."""
    given = {
        "instrument": shared.instrument,
        "rate": shared.exposure,
        "frequency": shared.frequency,
    }
    return [kind for kind, one in given.items() if one is not None] + ["censored"] * is_censored(
        outcome
    )


def refusal(name: str, kinds: Iterable[str]) -> str | None:
    """Why a study of these kinds cannot have it, if it cannot."""
    words = WORDING[name]
    for kind in kinds:
        if kind not in SUPPORT[name]:
            general = f"cannot be used with {KINDS.get(kind, kind)}. {words.advice}".strip()
            reason = words.reasons.get("outcome" if kind in _OF_THE_OUTCOME else kind, general)
            return f"{words.subject} {words.reasons.get(kind, reason)}"
    return None


def check(name: str, kinds: Iterable[str], error: type[ValueError] = DataError) -> None:
    if reason := refusal(name, kinds):
        raise error(reason)


def automatic(shape: Shape, staged: bool) -> tuple[str, str]:
    """The method that ``"auto"`` stands for, and why."""
    if staged:
        if not shape.arms:
            return "spas", "there are several stages, and one of them is a dose"
        return "strl", "there are several stages"
    if shape.binary and shape.arms == 2:
        return "cste", "the outcome is binary and there are two arms"
    if shape.columns > 30 and shape.rows < 10 * shape.columns:
        return "spas", "there are over 30 covariate columns, and fewer than 10 rows for each"
    return "single_index", "it suits one decision and a moderate number of covariates"


def obstacle(kind: type[Estimator], design: Design) -> str | None:
    """Why a method cannot take this design, as far as its kinds and its shape tell."""
    (rows, width), kinds = design.sample.confounders.shape, kinds_of(design.roles)
    if "earlier" in kinds:
        # The last stage has judged the outcome, to which an earlier one only adds regrets.
        kinds = [one for one in kinds if one not in design.roles.outcome.kinds]
    # The plain comparators of `compare` take any study.
    if kind.name in SUPPORT and (reason := refusal(kind.name, kinds[::-1])):
        return reason
    if kind.most_columns is not None and design.sample.x.shape[1] > kind.most_columns:
        return f"it takes at most {kind.most_columns:,} covariate columns."
    if not kind.wide and width + design.sample.treatment.n_terms + 2 > rows:
        return f"{width} columns are too many for {rows} rows."
    return None


def as_markdown() -> str:
    """For the manual."""
    names = [re.sub("^an? ", "", KINDS[kind]) for kind in _COLUMNS]
    rows = [["", *names], ["---"] * (1 + len(names))]
    for name, kinds in SUPPORT.items():
        rows.append([WORDING[name].call, *("yes" if kind in kinds else "no" for kind in _COLUMNS)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
