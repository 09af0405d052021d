"""The limits of size, each checked before the memory or time that it guards is spent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from itrstats._utils.limits import check_size as check_size
from itrstats._utils.memory import memory_limit
from itrstats.errors import DataError

MOST_ROWS = 50_000_000
MOST_COLUMNS = 200_000
#: For a method that is not made for wide data, whose columns are screened in a p x p matrix.
MOST_DENSE_COLUMNS = 5_000
#: Each is evaluated several times, in about a millisecond.
MOST_COMPUTED_TERMS = 50_000
MOST_CELLS = 1_000_000_000
MOST_LEVELS = 5_000
MOST_ARMS = 50
MOST_DEGREE = 10
MOST_BASIS_COLUMNS = 500
#: The time for a B-spline basis grows with the square of this. Cubic is the usual choice.
MOST_SPLINE_DEGREE = 20
MOST_CROSSED_CATEGORIES = 8
#: In a whole number that a formula works out. A float holds none that is larger.
MOST_BITS = 1_024
#: In a list, a range or a text that a formula makes, and that is not a column.
MOST_MADE_VALUES = 1_000_000
#: A fit of more columns than this is slow, and holds more copies of its matrix.
MANY_COLUMNS = 1_000
_COPIES, _COPIES_OF_MANY = 4, 10
_SMALLER = "Use fewer terms, merge rare levels, or fit on a random sample of the rows."


def check_rows(count: int) -> None:
    check_size(count, MOST_ROWS, "rows", "Pass a Dask frame, or a random sample.")


def check_columns(count: int) -> None:
    check_size(count, MOST_COLUMNS, "columns in the formula", "Use fewer terms or interactions.")


def check_cells(rows: int, columns: int) -> None:
    what = f"cells in {rows:,} rows of {columns:,} columns"
    check_size(rows * columns, MOST_CELLS, what, "Use fewer terms, or fewer rows at a time.")


def check_memory(rows: int, terms: Sequence[str]) -> None:
    """``terms`` has the term of each column of a fit's matrix."""
    need = 8 * rows * len(terms) * (_COPIES_OF_MANY if len(terms) > MANY_COLUMNS else _COPIES)
    limit = memory_limit()
    if limit is not None and need > limit:
        [(term, count)] = Counter(terms).most_common(1)
        widest = f" {term} has {count:,} of the columns." if count > 1 else ""
        raise DataError(
            f"A fit to {rows:,} rows of {len(terms):,} columns needs about {need / 1e9:.1f} GB of "
            f"memory or more, and this process can have {limit / 1e9:.1f} GB.{widest} {_SMALLER}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """For a fit that passes `check_memory`, yet needs more than there is."""
    try:
        yield
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        raise DataError(f"The fit ran out of memory{cause}. {_SMALLER}") from None
