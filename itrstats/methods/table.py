"""The table of methods, and which of them suits a study."""

from __future__ import annotations

from itrstats.design import Design, Shape
from itrstats.methods.cate_sdr import CateSdr
from itrstats.methods.cste import Cste
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.imave import Imave
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.methods.strl import Strl
from itrstats.models.base import Estimator

_KINDS: tuple[type[Estimator], ...] = (SingleIndex, Imave, CateSdr, Cste, Strl, Spas, Ensemble)
METHODS = {kind.name: kind for kind in _KINDS}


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
    """Why a method cannot take this design, as far as its shape tells."""
    rows, width = design.sample.confounders.shape
    if not (design.arms or kind.takes_dose):
        return f"it compares arms, and {design.treatment_name} is a dose."
    if kind.needs_binary and design.roles.instrument:
        return "it is a likelihood for the outcome, which cannot use an instrument."
    # An earlier stage adds regrets to the outcome, which the last stage has found to be binary.
    if kind.needs_binary and not (design.roles.outcome.binary or design.roles.outcome.adds_regrets):
        return "it needs a binary outcome: 0/1, True/False, or two labels with event=."
    if kind.most_columns is not None and design.sample.x.shape[1] > kind.most_columns:
        return f"it takes at most {kind.most_columns:,} covariate columns."
    if not kind.wide and width + design.sample.treatment.n_terms + 2 > rows:
        return f"{width} columns are too many for {rows} rows."
    return None
