"""The formula code that a file may hold. It is checked when saving, and again when loading."""

from __future__ import annotations

import ast
import datetime as dt
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from itrstats.errors import FormulaError
from itrstats.formula.expressions import Expression
from itrstats.formula.growth import compiled
from itrstats.formula.transforms import PROVIDED
from itrstats.formula.vocabulary import BY_CODE_NAME


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NUMPY_NAMES = _words(
    "abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh array asarray cbrt ceil "
    "clip column_stack cos cosh digitize divide exp exp2 expm1 fabs floor fmax fmin heaviside "
    "hypot interp isfinite isin isnan log log10 log1p log2 logaddexp logical_and logical_not "
    "logical_or logical_xor max maximum mean median min minimum mod multiply nan_to_num nanmean "
    "nanmedian nanstd negative percentile power quantile reciprocal rint round select sign sin "
    "sinh sqrt square std subtract sum tan tanh trunc var where float64 int64"
)
NUMPY: Mapping[str, Any] = {name: getattr(np, name) for name in sorted(_NUMPY_NAMES)}
#: What may follow the name of a module, or ``contr``.
_MEMBERS = {
    "numpy": _NUMPY_NAMES | _words("e inf nan pi"),
    "pandas": _words("Timedelta Timestamp cut isna notna to_datetime to_numeric"),
    "math": _words("e exp inf log pi sqrt"),
    "contr": _words("SAS diff helmert poly sum treatment"),
}
#: What may follow a column. None of these calls a function by name, or touches a file.
_ATTRIBUTES = _words(
    "abs astype between clip day days dt eq fillna ge gt isin isna le lower lt map max mean median "
    "min month ne notna quantile round startswith std str strip sum upper var where year "
    "date day_name day_of_week day_of_year dayofweek dayofyear days_in_month hour is_leap_year "
    "is_month_end is_month_start is_quarter_end is_quarter_start is_year_end is_year_start "
    "isocalendar minute month_name normalize quarter second seconds total_seconds week weekday"
)
_BUILTINS = _words("abs bool float int len max min round str")
_CONTAINERS = (ast.List, ast.Tuple, ast.Set, ast.Dict)
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Constant, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr, ast.BitXor, ast.unaryop, ast.boolop, ast.cmpop, ast.Slice),
    *_CONTAINERS,
)
_CONSTANTS = (str, Number, np.generic, dt.date, dt.timedelta, type(None), range, np.ndarray)
#: A variable with more values than this may well be a column of the study.
_MOST_VALUES = 30


def _leaves(value: Any) -> Iterator[Any]:
    """The single values within a variable; a range, or an array of plain values, stays whole."""
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, np.ndarray | pd.Series | pd.Index):
        value = np.ravel(value)
        value = value.tolist() if value.dtype.hasobject else value
    if isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def _is_numpy(value: Any) -> bool:
    return any(value is function for function in NUMPY.values())


class _Checker:
    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.owners = {"np": "numpy", "contr": "contr"}
        self.owners = {k: v for k, v in self.owners.items() if k in expression.provided}
        self.owners.update(expression.modules)

    def refuse(self, what: str) -> NoReturn:
        raise FormulaError(
            f"{self.expression.name} uses {what}, and a saved rule runs only known transforms. "
            "Compute the column beforehand and fit on that, or pickle the results instead."
        )

    def scope(self) -> None:
        expression = self.expression
        bound = [*expression.provided, *expression.modules, *expression.captured]
        for name in bound:
            if name.startswith("__") or (name in expression.captured and name in self.owners):
                self.refuse(f"the name {name}")
        for name in set(expression.provided) - PROVIDED - BY_CODE_NAME.keys():
            self.refuse(f"the transform {name}")
        for module in set(expression.modules.values()) - {"numpy", "pandas", "math"}:
            self.refuse(f"the module {module}")
        for name, value in expression.captured.items():
            if not _is_numpy(value) and not all(isinstance(v, _CONSTANTS) for v in _leaves(value)):
                self.refuse(f"your own {'function' if callable(value) else 'object'} {name}")

    def visit(self, node: ast.AST) -> None:
        expression = self.expression
        match node:
            case ast.Subscript(ast.Name("__data"), ast.Constant(str(column))):
                if column not in expression.columns:
                    self.refuse(f"the column {column!r}")
            case ast.Subscript(value, place):
                self.visit(value)
                self.visit(place)
            case ast.Call(
                ast.Name("__call"),
                [ast.Constant(int()), ast.Name() | ast.Attribute() as function, *arguments],
                keywords,
            ):
                for keyword in keywords:
                    if keyword.arg is None or keyword.arg.startswith("_"):
                        self.refuse(f"the argument {ast.unparse(keyword)}")
                for part in (function, *arguments, *(keyword.value for keyword in keywords)):
                    self.visit(part)
            case ast.Attribute(ast.Name(owner), member) if owner in self.owners:
                if member not in _MEMBERS[self.owners[owner]]:
                    self.refuse(f"{owner}.{member}")
            case ast.Attribute(value, member):
                if member not in _ATTRIBUTES:
                    self.refuse(f".{member}")
                self.visit(value)
            case ast.Name(name):
                known = {*expression.provided, *expression.captured, *_BUILTINS}
                if name in self.owners or name not in known:
                    self.refuse(name)
            case _:
                if not isinstance(node, _SYNTAX):
                    self.refuse(f"Python's {type(node).__name__} syntax")
                for child in ast.iter_child_nodes(node):
                    self.visit(child)


def check_code(expression: Expression) -> None:
    """Refuse whatever is not on the lists above."""
    checker = _Checker(expression)
    checker.scope()
    if expression.code is not None:
        checker.visit(ast.parse(expression.code, mode="eval").body)
        # This refuses constants such as 9**9**9 now, and not at the first prediction.
        compiled(expression.code)


def check_no_rows(expression: Expression) -> None:
    for name, value in expression.captured.items():
        leaves = _leaves(list(value.values()) if isinstance(value, Mapping) else value)
        count = sum(len(one) if isinstance(one, range | np.ndarray) else 1 for one in leaves)
        if count > _MOST_VALUES or isinstance(value, pd.Series):
            raise FormulaError(
                f"{expression.name} uses the variable {name}, whose {count} values may be rows of "
                "the study. Compute the column beforehand and fit on that, or save with data=True."
            )
