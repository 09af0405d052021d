"""The limits of size, each checked before the memory or time that it guards is spent."""

from __future__ import annotations

from itrstats.errors import DataError

MOST_ROWS = 50_000_000
MOST_COLUMNS = 200_000
#: For a method that is not made for wide data, whose columns are screened in a p x p matrix.
MOST_DENSE_COLUMNS = 5_000
MOST_CELLS = 1_000_000_000
MOST_LEVELS = 5_000
MOST_ARMS = 50
MOST_DEGREE = 10
MOST_BASIS_COLUMNS = 500
MOST_CROSSED_CATEGORIES = 8


def check_size(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise DataError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {fix}")


def check_rows(count: int) -> None:
    check_size(count, MOST_ROWS, "rows", "Fit on a random sample, and predict in batches.")


def check_columns(count: int) -> None:
    check_size(count, MOST_COLUMNS, "columns in the formula", "Use fewer terms or interactions.")


def check_cells(rows: int, columns: int) -> None:
    what = f"cells in {rows:,} rows of {columns:,} columns"
    check_size(rows * columns, MOST_CELLS, what, "Use fewer terms, or fewer rows at a time.")
