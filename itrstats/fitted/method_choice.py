"""Which method suits a study, and why one may not."""

from __future__ import annotations

from itrstats.design import Design, Shape
from itrstats.fitted.requirements import Requirement, kinds_of
from itrstats.methods.comparators.estimators import ConstantEffect
from itrstats.methods.table import METHODS
from itrstats.models.base import Estimator

_REASONS = {
    "dose": "compares arms, and the treatment is a dose.",
    "instrument": "is a likelihood for the outcome, which cannot use an instrument.",
    "outcome": "needs a binary outcome: 0/1, True/False, or two labels with event=.",
}
_METHODS = {
    name: Requirement(f"`{name}`", "it", one.outcomes, one.without, reasons=_REASONS)
    for name, one in METHODS.items()
}


def automatic(shape: Shape, staged: bool) -> tuple[str, str]:
    """The method that ``"auto"`` stands for, and why."""
    if not (shape.columns or staged):
        return ConstantEffect.name, "there are no covariates"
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
    if kind.name in _METHODS and (reason := _METHODS[kind.name].refusal(kinds[::-1])):
        return reason
    if kind is not ConstantEffect and not design.sample.x.shape[1]:
        return "it needs a covariate for the effect to vary with."
    if kind.most_columns is not None and design.sample.x.shape[1] > kind.most_columns:
        return f"it takes at most {kind.most_columns:,} covariate columns."
    if not kind.wide and width + design.sample.treatment.n_terms + 2 > rows:
        return f"{width} columns are too many for {rows} rows."
    return None
