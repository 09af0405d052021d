"""Arithmetic and logic with R's meaning: True counts 1, and any number but 0 is true."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from itrstats.formula.growth import check_operands

#: How the operators are written in the calls below. Saved files hold these signs.
SIGNS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.FloorDiv: "//", ast.Mod: "%", ast.BitAnd: "&", ast.BitOr: "|"},
    **{ast.UAdd: "+", ast.USub: "-", ast.Invert: "~"},
}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"**": operator.pow, "//": operator.floordiv, "%": operator.mod},
    **{"&": operator.and_, "|": operator.or_},
}
_LARGEST_WHOLE = 2.0**62


def _kind(value: Any) -> str:
    """NumPy's letter, with "i" for all whole numbers and "O" for what has no type of NumPy's."""
    if isinstance(value, bool | int | float):
        return "b" if isinstance(value, bool) else "i" if isinstance(value, int) else "f"
    return str(getattr(getattr(value, "dtype", None), "kind", "O")).replace("u", "i")


def counted(value: Any) -> Any:
    """True and False as 1 and 0, and whole numbers in their widest type."""
    if _kind(value) not in "bi":
        return value
    return value.astype(np.int64) if hasattr(value, "astype") else int(value)


def _real(value: Any) -> Any:
    return value.astype(float) if hasattr(value, "astype") else np.float64(value)


def _logic(sign: str, left: Any, right: Any) -> Any:
    kinds = {_kind(left), _kind(right)}
    # With a constant whole number, as in `flags & 4`, only bits can be meant.
    bits = any(_kind(side) == "i" and not np.ndim(side) for side in (left, right))
    if bits or not kinds <= set("bif"):
        return _BINARY[sign](left, right)
    result = _BINARY[sign](left != 0, right != 0)
    return counted(result) if kinds == {"i"} else result


def _arithmetic(sign: str, left: Any, right: Any) -> Any:
    function = _BINARY[sign]
    if sign == "*" and _kind(left) == _kind(right) == "b":
        return function(left, right)
    left, right = counted(left), counted(right)
    if sign in ("*", "**") and _kind(left) == _kind(right) == "i":
        # Whole numbers would overflow without a word, and have no negative powers.
        real = function(_real(left), _real(right))
        if not np.all(np.abs(real) < _LARGEST_WHOLE) or (sign == "**" and np.any(right < 0)):
            return real
    return function(left, right)


def binary(signs: str, first: Any, /, *others: Any, fitting: bool = False) -> Any:
    """Apply operators from left to right, so that a long sum is one call."""
    for sign, other in zip(signs.split(), others, strict=True):
        if fitting and sign == "**" and _kind(first) == _kind(other) == "b":
            raise ValueError(
                "'^' is a power, as in R, and both sides are conditions. For 'one but not both' "
                "write xor(a, b); for the power, as.numeric(a)^b"
            )
        check_operands(_BINARY[sign], first, other)
        first = (_logic if sign in "&|" else _arithmetic)(sign, first, other)
    return first


def unary(sign: str, value: Any, /) -> Any:
    if sign == "~":
        return value == 0 if _kind(value) in "bif" else ~value
    return -counted(value) if sign == "-" else +counted(value)
