"""How a user says "I mean it" of a column that looks like a slip: with ``I()``, R's "as is".

The mark is part of the formula, so it holds for held-out rows and outlives saving.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from itrstats.formula.expressions import Expression

#: Weights stand in no formula, but their scale changes no result.
SCALED = "If they are sampling weights as they stand, say so by dividing them by their mean."


def is_marked(name: object) -> bool:
    """Whether a column's own name has the mark, as it must where there is no formula."""
    return isinstance(name, str) and name.startswith("I(") and name.endswith(")")


def confirmed(expressions: Sequence[Expression], names: Iterable[str]) -> set[str]:
    """Those of the columns that stand alone in ``I()`` somewhere."""
    codes = " ".join(one.code for one in expressions if one.code and "I" in one.provided)
    return {name for name in names if is_marked(name) or f", I, __data[{name!r}])" in codes}


def how_to_confirm(name: str, in_formula: bool = True) -> str:
    term = name if name.replace(".", "_").isidentifier() else f"`{name}`"
    marked = f"write I({term}) for {term} in the formula, or " if in_formula else ""
    return f"To use it as it is, {marked}rename the column to 'I({name})'."
