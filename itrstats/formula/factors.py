"""One factor's values as numbers or as levels, and what must be remembered to repeat that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError, FormulaError
from itrstats.formula.cells import TRANSPORT_ZERO, Column, column_of
from itrstats.formula.dates import as_times, in_days, origin_of, time_kind
from itrstats.formula.expressions import ORIGINS, Expression, Memory
from itrstats.formula.frame import Table, listing
from itrstats.formula.labelled import UNLABELLED, is_labelled
from itrstats.formula.limits import MOST_LEVELS, check_size
from itrstats.formula.misreads import check_levels, check_not_free_text, spelling, text_advice
from itrstats.formula.rowwise import is_rowwise
from itrstats.formula.transforms import Amounts, Categories, provided


def as_values(result: Any, name: str, n_rows: int) -> Column:
    """An expression's result as an array with one entry, or one row, for each row."""
    if isinstance(result, Categories | Amounts):
        result = result.data
    try:
        if isinstance(result, pd.Series):
            result = column_of(result)
        elif isinstance(result, Mapping):
            result = np.column_stack(list(result.values()))
        elif not isinstance(result, pd.api.extensions.ExtensionArray):
            result = np.asarray(result)
    except (ValueError, TypeError) as error:
        raise FormulaError(f"{name} must give a value for each of the {n_rows} rows.") from error
    if result.ndim not in (1, 2) or len(result) != n_rows or 0 in result.shape[1:]:
        raise FormulaError(
            f"{name} must give a value for each of the {n_rows} rows, but its shape is "
            f"{result.shape}."
        )
    if result.dtype == np.float16:
        # NumPy's functions of True and False have this type, which pandas cannot sort.
        result = result.astype(float)
    return result[:, 0] if result.shape[1:] == (1,) else result


def is_numeric(values: Column) -> bool:
    return values.dtype.kind in "fiu"


def distinct_values(values: Column) -> list[Any]:
    """For a message, so it takes values of any type."""
    return list({repr(value): value for value in np.asarray(values, object).ravel()}.values())


def as_numbers(values: Column, name: str) -> Floats:
    """Finite floats, or an error that says what else was there."""
    if values.dtype.kind not in "fiub":
        advice = text_advice(distinct_values(values))
        if is_labelled(values):
            advice = f"{listing(distinct_values(values), 3)}, as categories. {UNLABELLED}"
        raise DataError(f"{name} must be numeric, but holds values such as {advice}")
    numbers = np.asarray(values, float)
    if not np.isfinite(numbers).all():
        bad = ~np.isfinite(numbers).reshape(len(numbers), -1).all(axis=1)
        what = "undefined (NaN)" if np.isnan(numbers).any() else "infinite"
        raise DataError(
            f"{name} is {what} in {bad.sum()} of {len(bad)} rows. Correct those rows, leave "
            "them out, or use a transform that is finite on all of them."
        )
    return numbers


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def learn_levels(values: Column, name: str, given: Sequence[Any] | None = None) -> tuple[Any, ...]:
    """The levels that occur, in the order given, else the categories', else sorted."""
    if values.ndim != 1:
        raise FormulaError(f"{name} has several columns, so it cannot be read as categories.")
    try:
        seen = pd.unique(values)
        seen = seen[~pd.isna(seen)]
        if given is not None:
            present = set(seen.tolist())
            return tuple(_plain(level) for level in given if level in present)
        if isinstance(seen, pd.Categorical):
            return tuple(_plain(level) for level in seen.sort_values())
        return tuple(sorted(_plain(level) for level in pd.Index(seen)))
    except TypeError:
        kinds = sorted({type(value).__name__ for value in values})
        raise DataError(
            f"{name} holds values that cannot be put in order ({', '.join(kinds)}), such as "
            f"{text_advice(distinct_values(values))} For labels, use .astype(str)."
        ) from None


def level_codes(values: Column, levels: Sequence[Any], name: str, strict: bool = True) -> Ints:
    """Unless ``strict``, a value that is not among the levels has the code -1."""
    codes, seen = pd.factorize(values)
    if (codes < 0).any():
        raise DataError(
            f"{name} is undefined (NaN) in {(codes < 0).sum()} of {len(codes)} rows. Make it "
            "cover every value, or leave those rows out."
        )
    known = {level: code for code, level in enumerate(levels)}
    if TRANSPORT_ZERO in known:
        # A level of an older saved file, whose rows are now read as 0.
        known.setdefault(0, known[TRANSPORT_ZERO])
    labels = [_plain(label) for label in pd.Index(seen)]
    unseen = [label for label in labels if label not in known]
    if unseen and strict:
        spelled = {spelling(level): level for level in levels}
        near = [(label, spelled[spelling(label)]) for label in unseen if spelling(label) in spelled]
        fix = "Recode those rows or leave them out."
        if near:
            fix = f"Did you mean {near[0][1]!r} for {near[0][0]!r}? Write it as it was at fit."
        raise DataError(
            f"{name} has the level {listing(unseen)}, which is not among those of the fit "
            f"({listing(levels)}). {fix}"
        )
    return np.array([known.get(label, -1) for label in labels], dtype=np.intp)[codes]


@dataclass(frozen=True, eq=False)
class Coding:
    """How a factor becomes columns."""

    expression: Expression
    memory: Memory
    #: What follows the factor's name in the name of each column.
    suffixes: tuple[str, ...] = ("",)
    #: None for numbers.
    levels: tuple[Any, ...] | None = None
    #: Levels x columns; None for an indicator of each level but the first.
    contrast: Floats | None = None

    def names(self, full: bool) -> list[str]:
        suffixes = [f"[{level}]" for level in self.levels or ()] if full else self.suffixes
        return [self.expression.name + suffix for suffix in suffixes]

    def read(self, table: Table, strict: bool = True) -> Floats:
        """The numbers, or the codes of the levels."""
        name = self.expression.name
        values = as_values(self.expression.evaluate(table, self.memory), name, len(table))
        if self.levels is None:
            origin = self.memory.get(ORIGINS, {}).get(name)
            if origin is not None:
                values = in_days(as_times(values, origin, name)).to_numpy()
            return as_numbers(values, name)
        return level_codes(values, self.levels, name, strict)

    def column(self, values: Floats, number: int, full: bool) -> Floats:
        """One column from what ``read`` gave; ``full`` has an indicator for every level."""
        if self.levels is None:
            return values if values.ndim == 1 else values[:, number]
        if full or self.contrast is None:
            return values == (number if full else number + 1)
        return self.contrast[values, number]


def _contrast(given: Any, levels: Sequence[Any], name: str) -> tuple[Floats, tuple[str, ...]]:
    from patsy.contrasts import code_contrast_matrix

    try:
        given = given() if isinstance(given, type) else given
        if hasattr(given, "get_coding_matrix"):
            table = given.get_coding_matrix(list(levels), reduced_rank=True)
            pattern = given.get_factor_format(list(levels), reduced_rank=True)
            matrix, suffixes = table.to_numpy(), [pattern.format(name="", field=f) for f in table]
        else:
            coded = code_contrast_matrix(False, list(levels), given)
            matrix, suffixes = coded.matrix, coded.column_suffixes
        if len(matrix) != len(levels):
            raise ValueError(f"it has {len(matrix)} rows")
    except Exception as error:
        raise FormulaError(
            f"The contrast in {name} does not fit its levels ({listing(levels)}): {error}"
        ) from error
    return np.array(matrix, float), tuple(suffixes)


def _check_rowwise(coding: Coding, table: Table, values: Column) -> None:
    name, levels = coding.expression.name, coding.levels
    first = as_numbers(values, name) if levels is None else level_codes(values, levels, name)
    if not is_rowwise(coding.read, table, first):
        raise FormulaError(
            f"A row's value of {name} depends on the other rows, so it would mean something else "
            "for a new person. Use center(), standardize(), cut(), bs() or a single summary such "
            "as x.mean(), which remember the fitted rows. If you mean it, compute it beforehand "
            "as a column, and give new rows that column too."
        )


def check_other_rows(expression: Expression, memory: Memory, table: Table) -> None:
    """An outcome or a treatment may be a rank among the fitted rows, but no others have one."""
    if expression.code is None or not len(table):
        return
    memory = dict(memory)

    def read(rows: Table, part: int) -> Any:
        result = expression.evaluate(rows, memory, learn=rows is table)
        # Of Surv(), the time and the event.
        result = result[part] if isinstance(result, tuple) else result
        return np.asarray(as_values(result, expression.name, len(rows)))

    for part in (-1, -2) if "Surv" in expression.provided else (0,):
        values = read(table, part)
        if not pd.isna(values).any() and not is_rowwise(partial(read, part=part), table, values):
            raise DataError(
                f"A row's value of {expression.name} depends on the other rows, so in these rows "
                "it would not mean what it did in the fit. Compute it beforehand as a column."
            )


def learn_coding(expression: Expression, table: Table) -> Coding:
    name, memory = expression.name, Memory()
    plain = expression.code is None and not expression.categorical
    if plain and is_numeric(table.columns[expression.columns[0]]):
        return Coding(expression, memory)

    result = expression.evaluate(table, memory, learn=True)
    if isinstance(result, Amounts):
        raise FormulaError(f"{name} marks a treatment, so it belongs after the '|'.")
    values = as_values(result, name, len(table))
    marked = result if isinstance(result, Categories) else Categories(values)
    if values.ndim == 2 and marked is not result:
        coding = Coding(expression, memory, tuple(f"[{j}]" for j in range(values.shape[1])))
    elif is_numeric(values) and marked is not result:
        coding = Coding(expression, memory)
    elif time_kind(values) and marked is not result:
        memory.setdefault(ORIGINS, {})[name] = origin_of(values)
        coding, values = Coding(expression, memory), in_days(values, name).to_numpy()
    elif values.dtype.kind == "c" and marked is not result:
        raise DataError(
            f"{name} has values such as {values[0]}, neither real numbers nor categories. "
            "Convert it to a real number, or leave it out of the formula."
        )
    else:
        levels = learn_levels(values, name, marked.levels)
        if marked.levels is None:
            check_levels(levels, values, name, marked=marked is result)
        check_not_free_text(levels, values, name, marked=marked is result)
        check_size(len(levels), MOST_LEVELS, f"levels in {name}", "Merge the rare ones.")
        if len(levels) < 2:
            # One column of zeros, which is then named and set aside like any constant.
            coding = Coding(expression, memory, ("",), levels)
        elif marked.contrast is None and not marked.ordered:
            coding = Coding(expression, memory, tuple(f"[T.{v}]" for v in levels[1:]), levels)
        else:
            given = provided("Poly") if marked.contrast is None else marked.contrast
            matrix, suffixes = _contrast(given, levels, name)
            coding = Coding(expression, memory, suffixes, levels, matrix)
    if expression.code is not None:
        _check_rowwise(coding, table, values)
    return coding
