"""The treatment as arms or as a dose."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers, as_values, is_numeric, learn_levels, level_codes
from itrstats.formula.frame import Table, listing
from itrstats.formula.limits import MOST_ARMS, MOST_DEGREE, check_size
from itrstats.formula.misreads import check_arms_answered, check_levels
from itrstats.formula.transforms import Amounts, Categories
from itrstats.sample import Arms, Dose, Treatment
from itrstats.sample.treatment import usual_doses

#: Unless the formula says which they are, more distinct numbers than this are a dose.
MOST_NUMERIC_ARMS = 10
#: Whole labels, in lower case and with spaces for punctuation, that can only mean a control. They
#: may follow a code, as in "A: placebo". "Drug and usual care" is none of them.
_CONTROL = re.compile(
    r"(\w )?(controls?|ctr?l|placebo|pbo|sham|vehicle|comparator|reference|baseline|hold ?out"
    r"|none|nothing|no|n|false|off|0( 0)?( ?[a-z]+)?|(no|non|not|without) .+|un(treated|exposed)"
    r"|obs(ervation)?|wait(ing)? ?list|(usual|standard( of)?|routine)( (care|therapy|treatment))?"
    r"|(care|treatment|business) as usual|soc|tau)( (arm|group|control|only|alone))?"
)


@dataclass(frozen=True, eq=False)
class TreatmentCoding:
    expression: Expression
    memory: Memory
    kind: Treatment
    #: The arms' labels by code, the reference first. Empty for a dose.
    arms: tuple[Any, ...] = ()
    #: The same labels in sorted or category order.
    levels: tuple[Any, ...] = ()
    #: Whether the reference is only the alphabet's first label, so that it may be a treatment.
    alphabetical: bool = False

    @property
    def name(self) -> str:
        """The column's name if the treatment is only a column, marked or not."""
        text, columns = self.expression.name, self.expression.columns
        inner = text.partition("(")[2]
        marked = text.startswith(("C(", "Dose(")) and any(
            inner.startswith((f"{column})", f"{column},"))
            for column in (columns[0], f"Q({columns[0]!r})")
        )
        return columns[0] if marked else text

    def read(self, table: Table) -> Floats:
        values = as_values(self.expression.evaluate(table, self.memory), self.name, len(table))
        label = f"The treatment {self.name}"
        return level_codes(values, self.arms, label) if self.arms else as_numbers(values, label)


def _dose(doses: Floats, degree: Any, reference: Any, name: str) -> Dose:
    distinct, learned = len(pd.unique(doses)), degree is None
    if learned:
        # The shape to start from: see `nuisance.dose_shape`.
        degree = 2 if distinct > 2 else 1
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree < 1:
        raise FormulaError(f"The degree in {name} must be a whole number, 1 or more.")
    check_size(int(degree), MOST_DEGREE, f"powers of the dose in {name}", "Lower the degree.")
    if distinct <= int(degree):
        fix = f"Use degree={distinct - 1}, or C() for arms." if distinct > 1 else "It must vary."
        raise DataError(
            f"A dose of degree {degree} needs more than {degree} distinct doses, and {name} "
            f"has {distinct}. {fix}"
        )
    low, high = float(doses.min()), float(doses.max())
    reference = low if reference is None else reference
    if not isinstance(reference, Real) or not low <= float(reference) <= high:
        raise DataError(
            f"reference={reference!r} must be a dose within the observed range of {name}, "
            f"{low:g} to {high:g}."
        )
    return Dose(int(degree), float(reference), low, high, learned=learned, usual=usual_doses(doses))


def _reference_in(contrast: Any, levels: tuple[Any, ...], name: str) -> Any:
    """The arm that ``C(arm, Treatment(...))`` names, if any."""
    contrast = contrast() if isinstance(contrast, type) else contrast
    if contrast is None:
        return None
    if not type(contrast).__name__.startswith("Treatment"):
        raise FormulaError(
            f"Arms are always compared with a reference arm, so the contrast in {name} cannot "
            "be used. Remove it, and choose the arm with reference=."
        )
    if hasattr(contrast, "reference"):
        chosen = contrast.reference
        # patsy reads a whole number that is not a level as a position.
        if isinstance(chosen, int) and chosen not in levels and abs(chosen + 0.5) < len(levels):
            return levels[chosen]
        return chosen
    return contrast.base if np.isscalar(contrast.base) else None


def controls_among(labels: tuple[Any, ...]) -> list[Any]:
    """The labels that plainly name a control."""
    return [
        label
        for label in labels
        if _CONTROL.fullmatch(" ".join(re.findall(r"[^\W_]+|\+", str(label).casefold())))
    ]


def _by_alphabet(levels: tuple[Any, ...]) -> bool:
    """Whether nothing but its spelling puts the first level first.

    ``astype("category")`` sorts the labels, and R's ``factor`` does so whatever their case.
    """
    if not all(isinstance(level, str) for level in levels):
        return False
    in_order = list(levels) in (sorted(levels), sorted(levels, key=str.casefold))
    return in_order and controls_among(levels) != [levels[0]]


def learn_treatment(expression: Expression, table: Table, reference: Any) -> TreatmentCoding:
    name, memory = expression.name, Memory()
    result = expression.evaluate(table, memory, learn=True)
    values = as_values(result, name, len(table))
    if values.ndim != 1:
        raise FormulaError(
            f"The treatment {name} has several columns. Give one, or Dose(column, degree=...)."
        )
    marked = result if isinstance(result, Categories) else Categories(values)
    if isinstance(result, Amounts) or (is_numeric(values) and marked is not result):
        doses = as_numbers(values, f"The treatment {name}")
        if isinstance(result, Amounts) or len(pd.unique(doses)) > MOST_NUMERIC_ARMS:
            degree = result.degree if isinstance(result, Amounts) else None
            return TreatmentCoding(expression, memory, _dose(doses, degree, reference, name))

    levels = learn_levels(values, name, marked.levels)
    if marked.levels is None:
        check_levels(levels, values, name, marked=marked is result, most_codes=MOST_NUMERIC_ARMS)
        check_arms_answered(levels, values, name)
    if len(levels) < 2:
        raise DataError(
            f"The treatment {name} has only one arm ({listing(levels)}) in the fitted rows, and "
            "an effect needs two. Check the column, and whether missing values removed an arm."
        )
    if len(levels) > max(MOST_NUMERIC_ARMS, len(table) / 2):
        raise DataError(
            f"The treatment {name} has {len(levels)} arms in {len(table)} rows. If it is a dose, "
            "convert it with pd.to_numeric; otherwise merge some arms."
        )
    check_size(len(levels), MOST_ARMS, f"arms in {name}", "Merge some, or use Dose().")
    written = _reference_in(marked.contrast, levels, name)
    unsaid = reference is None and written is None and marked.levels is None
    if reference is None:
        reference = levels[0] if written is None else written
    elif written is not None and written != reference:
        raise FormulaError(f"{name} and reference={reference!r} disagree. Keep one of them.")
    if not pd.api.types.is_hashable(reference) or reference not in levels:
        raise DataError(
            f"The reference {reference!r} is not an arm of {name}. Choose from {listing(levels)}."
        )
    first = levels.index(reference)
    arms = (levels[first], *levels[:first], *levels[first + 1 :])
    alphabetical = unsaid and _by_alphabet(levels)
    return TreatmentCoding(expression, memory, Arms(len(arms)), arms, levels, alphabetical)
