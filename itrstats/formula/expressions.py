"""The code inside a formula: what its names refer to, and its value on some rows."""

from __future__ import annotations

import ast
import builtins
import copy
import datetime
import importlib
import os
import sys
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from operator import length_hint
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from itrstats.errors import DataError, FormulaError
from itrstats.formula.dates import as_times, in_days, origin_of, time_kind
from itrstats.formula.frame import Table, find_column, no_such_column
from itrstats.formula.growth import GUARDS, check_made, checked_call, compiled, size_of
from itrstats.formula.limits import MOST_BASIS_COLUMNS, check_size
from itrstats.formula.misreads import check_compared, numbers_as_text
from itrstats.formula.operators import SIGNS
from itrstats.formula.parsing import Factor, quoted_name
from itrstats.formula.transforms import PROVIDED, RESERVED, Categories, provided
from itrstats.formula.translation import read_tree, within_depth
from itrstats.formula.vocabulary import (
    ADVICE,
    BY_CODE_NAME,
    CONSTANTS,
    FUNCTIONS,
    MARKERS,
    code_name,
)

#: What each call in an expression learned from the fitted rows, by the call's number.
Memory = dict[int, Any]
#: Calls are numbered from 1. This entry has the origin of each column of dates or durations.
ORIGINS = 0

_OPERATE = BY_CODE_NAME[code_name("binary")]
_SUMMARY = int | float | np.number | datetime.date | datetime.timedelta


def caller_namespace() -> Mapping[str, Any]:
    """The locals and globals of the first frame outside the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True, eq=False)
class Expression:
    """A factor with its names resolved."""

    name: str
    columns: tuple[str, ...]
    #: None for a column alone or in ``C()``, which is looked up and never evaluated.
    code: str | None = None
    categorical: bool = False
    provided: tuple[str, ...] = ()
    captured: Mapping[str, Any] = field(default_factory=dict)
    #: Modules do not pickle, so they are kept by name.
    modules: Mapping[str, str] = field(default_factory=dict)

    @property
    def nulls_read(self) -> tuple[str, ...]:
        """The columns given to ``is.na``, whose missing values the code deals with itself."""
        test, code = code_name("is.na"), self.code or ""
        if test not in self.provided:
            return ()
        return tuple(name for name in self.columns if f"{test}, __data[{name!r}])" in code)

    def _data(self, table: Table, memory: Memory, learn: bool) -> dict[str, pd.Series]:
        gappy = self.nulls_read
        data = {
            name: _with_gaps(table, name) if name in gappy else pd.Series(table[name], name=name)
            for name in self.columns
        }
        if learn:
            # Python's own dates stay as they are, unless pandas' parts of them are asked for.
            origins = {
                name: origin_of(values)
                for name, values in data.items()
                if time_kind(values)
                and (values.dtype.kind != "O" or f"[{name!r}].dt." in (self.code or ""))
            }
            if origins:
                memory[ORIGINS] = origins
        for name, origin in memory.get(ORIGINS, {}).items():
            if name in data:
                data[name] = as_times(data[name], origin, name)
        return data

    def evaluate(self, table: Table, memory: Memory, *, learn: bool = False) -> Any:
        if self.code is None:
            values = table[self.columns[0]]
            return Categories(values) if self.categorical else values

        data = self._data(table, memory, learn)
        if learn and any(column.dtype.kind in "OU" for column in data.values()):
            for name, given in _comparisons(self.code, self.captured):
                check_compared(data[name], name, given)

        def call(number: int, function: Any, /, *args: Any, **options: Any) -> Any:
            if getattr(function, "__is_stateful_transform__", False):
                if getattr(function, "is_basis", True):
                    _check_basis(args[1:3], options)
                    if ORIGINS in memory:
                        args = (*map(in_days, args[:1]), *args[1:])
                state = memory.setdefault(number, {}) if learn else dict(memory[number])
                result = function(*args, _state=state, **options)
                return getattr(result, "__wrapped__", result)
            if number in memory:
                return memory[number]
            if function is _OPERATE:
                result = function(*args, fitting=learn)
            else:
                result = checked_call(function, *args, **options)
            # In I(x - x.mean()) the mean must stay that of the fitted rows.
            if learn and isinstance(result, _SUMMARY):
                memory[number] = result
            return result

        scope = {
            **{name: _provided(name) for name in self.provided},
            **{name: importlib.import_module(module) for name, module in self.modules.items()},
            **self.captured,
            **GUARDS,
            "__call": call,
            "__data": data,
        }
        try:
            for value in self.captured.values():
                if isinstance(value, range):
                    check_made(size_of(value))
            # Values that are not finite are reported afterwards, with the term's name.
            with np.errstate(all="ignore"):
                return eval(compiled(self.code), scope)
        except Exception as error:
            kind = FormulaError if learn else DataError
            message = f"{self.name} failed with {type(error).__name__}: {error}"
            raise kind(message + numbers_as_text(self.columns, table)) from error


def _with_gaps(table: Table, name: str) -> pd.Series:
    """A column of a table whose rows need not be complete in it."""
    known = np.flatnonzero(~pd.isna(table.columns[name][table.rows]))
    values = pd.Series(table.take(known)[name], known, name=name)
    if values.dtype.kind == "b" and len(known) < len(table):
        values = values.astype(float)
    return values.reindex(range(len(table)))


def _comparisons(code: str, captured: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """Each column that resolved code tests for equality, with the values that it is matched to."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                column, other = (left, right) if _is_column(left) else (right, left)
            case ast.Call(args=[_, ast.Attribute(column, "isin" | "eq" | "ne"), other]):
                pass
            case ast.Call(args=[_, ast.Attribute(column, "map"), ast.Dict(keys)]):
                other = ast.List([key for key in keys if key is not None], ast.Load())
            case ast.Call(args=[_, ast.Name("_r_is_element"), column, other]):
                # R matches 1 to "1", so only the labels count.
                given = _written(other, captured)
                other = ast.List([ast.Constant(str(one)) for one in given], ast.Load())
            case _:
                continue
        match column:
            case ast.Subscript(ast.Name("__data"), ast.Constant(str(name))):
                yield name, _written(other, captured)


def _written(node: ast.expr, captured: Mapping[str, Any]) -> list[Any]:
    """The values of a constant, of a list of them, or of a variable of the caller's."""
    match node:
        case ast.Constant(value):
            return [value]
        case ast.Name(name) if name in captured:
            value = captured[name]
            return list(value) if isinstance(value, list | tuple | set) else [value]
        case ast.List(items) | ast.Tuple(items) | ast.Set(items):
            pass
        case ast.Call(args=[_, ast.Name("_r_c"), *items]):
            pass
        case _:
            return []
    return [value for item in items for value in _written(item, captured)]


def _provided(name: str) -> Any:
    return BY_CODE_NAME[name] if name in BY_CODE_NAME else provided(name)


def _check_basis(args: tuple[Any, ...], options: Mapping[str, Any]) -> None:
    """``args`` follow the variable: the degree or the degrees of freedom, and then the knots."""
    knots = [size_of(one) for one in (*args[1:], options.get("knots"))]
    for size in (*args[:1], options.get("df"), options.get("degree"), *knots):
        if isinstance(size, int | float | np.number) and np.isfinite(float(size)):
            check_size(int(size), MOST_BASIS_COLUMNS, "columns in a basis", "Ask for fewer.")


class _Resolver(ast.NodeTransformer):
    """Rewrites columns as lookups and operators as calls, numbers the calls, and notes the rest."""

    def __init__(self, tree: ast.AST, columns: Collection[str], namespace: Mapping[str, Any]):
        self.available, self.namespace = columns, namespace
        self.columns: dict[str, None] = {}
        self.provided: set[str] = set()
        self.captured: dict[str, Any] = {}
        self.modules: dict[str, str] = {}
        self.calls = 0
        loops = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
        # A call in a loop has a value for each row, so none of them may be remembered.
        self.repeated = {
            inner for node in ast.walk(tree) if isinstance(node, loops) for inner in ast.walk(node)
        }
        bound = {node.arg for node in self.repeated if isinstance(node, ast.arg)}
        names = [node for node in self.repeated if isinstance(node, ast.Name)]
        bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        self.local = {node for node in names if node.id in bound}

    def column(self, name: str) -> ast.expr:
        column = find_column(name, self.available)
        if column is None:
            raise FormulaError(no_such_column(name, self.available))
        self.columns[column] = None
        return ast.Subscript(ast.Name("__data", ast.Load()), ast.Constant(column), ast.Load())

    def from_r(self, name: str) -> ast.Name:
        self.provided.add(code_name(name))
        return ast.Name(code_name(name), ast.Load())

    def outside(self, written: str, *, called: bool) -> ast.Name | None:
        """Look for a name that is no column. With R's package before it, it is not the caller's."""
        value, name = self.namespace.get(written), written.rpartition("::")[2]
        theirs = written in self.namespace and (callable(value) or not called)
        if theirs and (name in PROVIDED or (called and name in FUNCTIONS)):
            # These libraries' namesakes would forget the fitted rows, or refuse arrays.
            origin = str(getattr(value, "__module__", "")).partition(".")[0]
            theirs = origin not in ("patsy", "formulaic", "sklearn", "math")
            theirs &= not (called and name in RESERVED)
        if theirs and isinstance(value, ModuleType):
            self.modules[name] = value.__name__
        elif theirs:
            mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            self.captured[name] = copy.copy(value) if mutable else value
        elif name in (FUNCTIONS if called else CONSTANTS):
            return self.from_r(name)
        elif name in PROVIDED:
            self.provided.add(name)
        elif not hasattr(builtins, name):
            return None
        return ast.Name(name, ast.Load())

    def call(
        self, node: ast.AST, function: ast.expr, args: list[ast.expr], keywords: list[ast.keyword]
    ) -> ast.expr:
        if node in self.repeated:
            return ast.Call(function, args, keywords)
        self.calls += 1
        arguments = [ast.Constant(self.calls), function, *args]
        return ast.Call(ast.Name("__call", ast.Load()), arguments, keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        first: ast.expr = node
        signs, others = [], []
        while isinstance(first, ast.BinOp) and type(first.op) in SIGNS:
            signs.append(SIGNS[type(first.op)])
            others.append(first.right)
            first = first.left
        if not signs:
            return self.generic_visit(node)
        operands = [self.visit(operand) for operand in (first, *reversed(others))]
        written = ast.Constant(" ".join(reversed(signs)))
        return self.call(node, self.from_r("binary"), [written, *operands], [])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if type(node.op) not in SIGNS or isinstance(node.operand, ast.Constant):
            return self.generic_visit(node)
        arguments = [ast.Constant(SIGNS[type(node.op)]), self.visit(node.operand)]
        return self.call(node, self.from_r("unary"), arguments, [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node in self.local:
            return node
        found = None if node.id in self.available else self.outside(node.id, called=False)
        return found or self.column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = _dotted(node)
        if dotted is not None and dotted in self.available:
            return self.column(dotted)
        if isinstance(node.value, ast.Name) and node.value not in self.local:
            name = node.value.id
            value = self.namespace.get(name)
            if isinstance(value, ModuleType) and hasattr(value, node.attr):
                self.modules[name] = value.__name__
                return node
            if name == "contr" or (name == "np" and hasattr(np, node.attr)):
                self.provided.add(name)
                return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        quoted = quoted_name(node)
        if quoted is not None:
            return self.column(quoted)
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name is None:
            node.func = self.visit(node.func)
        elif node.func not in self.local:
            found = self.outside(name, called=True)
            if found is None:
                raise FormulaError(_not_defined(name, node.args))
            node.func = found
        for place, argument in enumerate(node.args):
            if name == "C" and place and isinstance(argument, ast.Name) and argument.id in RESERVED:
                self.provided.add(argument.id)
            else:
                node.args[place] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return self.call(node, node.func, node.args, node.keywords)


def _dotted(node: ast.expr) -> str | None:
    """The text of a name such as ``wt.loss``."""
    if isinstance(node, ast.Attribute):
        owner = _dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _not_defined(name: str, arguments: list[ast.expr]) -> str:
    advice = ADVICE.get(name.rpartition("::")[2])
    if advice is None:
        return (
            f"The formula calls {name}(), which is not defined. Define or import it first; "
            "NumPy's functions are there as np.log and so on."
        )
    first = ast.unparse(arguments[0]) if arguments else "x"
    return f"{name}() has no meaning in these formulas. {advice.format(first)}"


def _marks(node: ast.expr) -> list[ast.Call]:
    """In resolved code, the calls of ``factor`` and its like that enclose all the rest."""
    match node:
        case ast.Call(args=[_, ast.Name(id=function), inner, *_]):
            if function in map(code_name, MARKERS):
                return [node, *_marks(inner)]
    return []


def marked_column(expression: Expression) -> str | None:
    """The column's name, if the expression only makes one of R's factors of it."""
    if expression.code is None:
        return expression.columns[0] if expression.categorical else None
    marks = _marks(ast.parse(expression.code, mode="eval").body)
    return expression.columns[0] if marks and _is_column(marks[-1].args[2]) else None


def _is_column(node: ast.expr) -> bool:
    return isinstance(node, ast.Subscript) and _dotted(node.value) == "__data"


def resolve(
    factor: Factor, columns: Collection[str], namespace: Mapping[str, Any], n_rows: int
) -> Expression:
    """Bind each name to a column, else to the caller's variable, else to a transform."""
    text = factor.text
    if not factor.is_code:
        return Expression(text, (text,))
    if text.startswith("C(") and text[2:-1] in columns:
        return Expression(text, (text[2:-1],), categorical=True)
    with within_depth(text):
        tree = read_tree(text, columns)
        resolver = _Resolver(tree, columns, namespace)
        tree = resolver.visit(tree)
        code = ast.unparse(tree)
    marks = _marks(tree)
    match marks:
        case [ast.Call(args=[_, ast.Name(id=function), inner], keywords=[])]:
            if function.endswith("factor") and _is_column(inner):
                return Expression(text, tuple(resolver.columns), categorical=True)
    for name, value in resolver.captured.items():
        listed = pd.api.types.is_list_like(value) and not isinstance(value, Mapping | set)
        if isinstance(value, pd.DataFrame) or (listed and length_hint(value) == n_rows):
            raise FormulaError(
                f"{text} takes its rows from the variable {name!r}, which new data would not "
                "have. Put the values in a column of the data, and name that column."
            )
    if not resolver.columns:
        raise FormulaError(f"{text} uses no column of the data. Check the names in it.")
    return Expression(
        text,
        tuple(resolver.columns),
        code,
        text.startswith("C(") or bool(marks),
        tuple(sorted(resolver.provided)),
        resolver.captured,
        resolver.modules,
    )
