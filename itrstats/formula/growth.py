"""A few characters of a formula can ask for a huge value. It is refused before it is built."""

from __future__ import annotations

import ast
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from types import CodeType
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats.errors import FormulaError
from itrstats.formula.limits import MOST_BASIS_COLUMNS, MOST_BITS, MOST_MADE_VALUES

_OPERATORS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.LShift: operator.lshift, ast.BitXor: operator.xor},
    **{ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Eq: operator.eq},
    **{ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
#: Functions that are told how much to make, and where among their arguments.
_MAKERS = {
    **dict.fromkeys(("bytes", "bytearray", "empty", "ones", "zeros"), slice(0, 1)),
    **dict.fromkeys(("center", "full", "ljust", "pad", "rjust", "zfill"), slice(0, 1)),
    **dict.fromkeys(("cut", "qcut", "resize"), slice(1, 2)),
    **dict.fromkeys(("geomspace", "linspace", "logspace"), slice(2, 3)),
}
_SIZE_OPTIONS = ("bins", "num", "q", "shape", "size", "width")
_WIDTHS = re.compile(r"%(?:\([^%]*\))?[-+ #0]*(\*|\d*)\.?(\*|\d*)")
#: The bytes of a cell, for a type such as "U20" or a format such as "%20d".
_WIDEST_CELL = 1_000


def _limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise FormulaError(
            f"A formula may make at most {limit:,} {what}. Check the numbers in it, or compute the "
            "term beforehand as a column."
        )


def check_made(count: float) -> None:
    _limit(count, MOST_MADE_VALUES, "values or characters of its own")


def _is_objects(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", "f") in "OSU" and np.ndim(value) > 0


def _items(value: Any) -> Iterator[Any]:
    """What Python would work on one at a time."""
    if _is_objects(value):
        value = np.ravel(np.asarray(value, object)).tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield value


def size_of(value: Any) -> int:
    """Its values and characters, counted only until they pass the limit."""
    if isinstance(value, range):
        return abs((value.stop - value.start) // value.step)
    if isinstance(value, Mapping | set):
        value = list(value.items() if isinstance(value, Mapping) else value)
    if isinstance(value, str | bytes):
        return len(value)
    if _is_objects(value):
        value = np.ravel(np.asarray(value, object)).tolist()
    if not isinstance(value, list | tuple):
        return int(getattr(value, "size", 1))
    total = 0
    for item in value:
        total += max(size_of(item), 1)
        if total > MOST_MADE_VALUES:
            break
    return total


def _largest(value: Any) -> int:
    """The greatest size among its whole numbers."""
    if isinstance(value, np.ndarray | pd.Series) and value.dtype.kind in "iu":
        return int(np.abs(np.asarray(value, float)).max(initial=0))
    return max((abs(int(one)) for one in _items(value) if isinstance(one, Integral)), default=0)


def _is_pythons(value: Any) -> bool:
    """Python's whole numbers, text and lists grow without bound, and NumPy's do not."""
    return isinstance(value, int | str | bytes | list | tuple) or _is_objects(value)


def _shape(value: Any) -> tuple[int, ...]:
    """As NumPy would find it, but without making the array."""
    if isinstance(value, list | tuple) and value:
        return len(value), *_shape(value[0])
    return value.shape if isinstance(value, np.ndarray | pd.Series) else ()


def _check_broadcast(values: Sequence[Any]) -> None:
    """A column against a row makes a table of every pair."""
    shapes = [_shape(value)[::-1] for value in values]
    count = math.prod(map(max, itertools.zip_longest(*shapes, fillvalue=1)))
    if count > MOST_BASIS_COLUMNS * max(map(math.prod, shapes)):
        check_made(count)


def check_operands(function: Any, left: Any, right: Any) -> None:
    _check_broadcast((left, right))
    sides = (left, right)
    unbounded = all(map(_is_pythons, sides)) or any(map(_is_objects, sides))
    if function in (operator.pow, pow, np.power) and unbounded:
        bits = min(_largest(right), MOST_BITS + 1) * math.log2(max(_largest(left), 1))
        _limit(bits, MOST_BITS, "bits in a whole number")
    elif function in (operator.lshift, np.left_shift) and unbounded:
        _limit(_largest(right), MOST_BITS, "bits in a whole number")
    elif function in (operator.mul, np.multiply):
        for repeated, times in ((left, right), (right, left)):
            whole = isinstance(repeated, int)
            if _is_pythons(repeated) and not whole and (count := _largest(times)) > 1:
                check_made(size_of(repeated) * count * getattr(times, "size", 1))
    elif function in (operator.mod, np.mod) and _is_pythons(left):
        formats = (str(one) for one in _items(left) if isinstance(one, str | bytes))
        for text in formats:
            for width in filter(None, itertools.chain(*_WIDTHS.findall(text))):
                _limit(math.inf if width == "*" else float(width), _WIDEST_CELL, "bytes in a cell")


def _count(shape: Any) -> float:
    sides = shape if isinstance(shape, tuple) else (shape,)
    return math.prod(int(side) for side in sides if isinstance(side, Integral))


def _check_types(candidates: Sequence[Any]) -> None:
    for candidate in candidates:
        if isinstance(candidate, str | list | tuple | dict):
            try:
                width = np.dtype(cast(Any, candidate)).itemsize
            except (TypeError, ValueError, SyntaxError):
                continue
            _limit(width, _WIDEST_CELL, "bytes in a cell")


def _check_call(function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> None:
    name, given = getattr(function, "__name__", ""), [*args, *options.values()]
    own = str(getattr(function, "__module__", "")).partition(".")[0]
    if own not in ("builtins", "math", "numpy", "pandas", "itrstats", "None", ""):
        return
    owner = getattr(function, "__self__", None)
    _check_broadcast([owner, *given])
    if len(given) > 1 and (isinstance(function, np.ufunc) or function is pow):
        check_operands(function, *given[:2])
    elif name in _MAKERS:
        for shape in (*args[_MAKERS[name]], *map(options.get, _SIZE_OPTIONS)):
            check_made(_count(shape))
    elif name == "arange" and given and all(isinstance(one, Real) for one in given):
        start, stop, step = (0, *given, 1) if len(given) == 1 else (*given, 1)[:3]
        check_made(abs((stop - start) / step))
    elif name in ("repeat", "tile") and given:
        check_made(size_of(given[0] if len(given) > 1 else owner) * _largest(given[-1]))
    elif name in ("eye", "identity"):
        check_made(_largest(given) ** 2)
    elif function in (round, math.factorial, math.comb, math.perm):
        _limit(_largest(given[function is round :]), MOST_BITS, "digits or factors")
    elif name in ("array", "asarray", "astype"):
        _check_types(given[name != "astype" :])
    _check_types([options.get("dtype")])


def checked_call(function: Any, /, *args: Any, **options: Any) -> Any:
    _check_call(function, args, options)
    result = function(*args, **options)
    if isinstance(result, str | range):
        check_made(size_of(result))
    return result


def _operate(name: str, left: Any, right: Any) -> Any:
    function = _OPERATORS[getattr(ast, name)]
    check_operands(function, left, right)
    return function(left, right)


#: The names that `compiled` code needs in its scope.
GUARDS = {"__operate": _operate, "__checked": checked_call}


def _guarded(node: Any) -> Any:
    match node:
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            if type(sign) not in _OPERATORS:
                return node
            name = type(sign).__name__
            if isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
                return ast.Constant(_operate(name, left.value, right.value))
            return ast.Call(
                ast.Name("__operate", ast.Load()), [ast.Constant(name), left, right], []
            )
        case ast.Call(function, args, keywords) if getattr(function, "id", None) != "__call":
            return ast.Call(ast.Name("__checked", ast.Load()), [function, *args], keywords)
    return node


@functools.lru_cache(maxsize=1024)
def compiled(code: str) -> CodeType:
    """With every operator and call guarded. Operators of constants are worked out here."""
    tree = ast.parse(code, mode="eval")
    # From the leaves up and without recursion, since a long sum is a deep tree.
    for node in reversed(list(ast.walk(tree))):
        for field, child in ast.iter_fields(node):
            many = isinstance(child, list)
            setattr(node, field, list(map(_guarded, child)) if many else _guarded(child))
    for node in ast.walk(tree):
        vars(node).update(lineno=1, end_lineno=1, col_offset=0, end_col_offset=0)
    return compile(tree, "<formula>", "eval")
