"""The Python inside a formula: what its names refer to, and its value on some rows."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import os
import re
import sys
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from operator import length_hint
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from itrstats.errors import DataError, FormulaError
from itrstats.formula.frame import Table, find_column, no_such_column
from itrstats.formula.limits import MOST_BASIS_COLUMNS, check_size
from itrstats.formula.misreads import numbers_as_text, warn_of_twins
from itrstats.formula.parsing import Factor, quoted_name
from itrstats.formula.transforms import PROVIDED, RESERVED, Categories, provided

#: What each call in an expression learned from the fitted rows, by the call's number.
Memory = dict[int, Any]

_COMPARISON = re.compile(r"[=!]=|\.(isin|eq|ne|map)\b")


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

    def evaluate(self, table: Table, memory: Memory, *, learn: bool = False) -> Any:
        if self.code is None:
            values = table[self.columns[0]]
            return Categories(values) if self.categorical else values

        if learn and _COMPARISON.search(self.code) and ".str." not in self.code:
            for name in self.columns:
                warn_of_twins(table[name], name)

        def call(number: int, function: Any, /, *args: Any, **options: Any) -> Any:
            if getattr(function, "__is_stateful_transform__", False):
                for size in (*args[1:2], options.get("df"), options.get("degree")):
                    if isinstance(size, int):
                        check_size(size, MOST_BASIS_COLUMNS, "columns in a basis", "Ask for fewer.")
                state = memory.setdefault(number, {}) if learn else dict(memory[number])
                result = function(*args, _state=state, **options)
                return getattr(result, "__wrapped__", result)
            if number in memory:
                return memory[number]
            result = function(*args, **options)
            # In I(x - x.mean()) the mean must stay that of the fitted rows.
            if learn and isinstance(result, int | float | np.number):
                memory[number] = result
            return result

        scope = {
            **{name: provided(name) for name in self.provided},
            **{name: importlib.import_module(module) for name, module in self.modules.items()},
            **self.captured,
            "__call": call,
            "__data": {name: pd.Series(table[name], name=name) for name in self.columns},
        }
        try:
            # Values that are not finite are reported afterwards, with the term's name.
            with np.errstate(all="ignore"):
                return eval(self.code, scope)
        except Exception as error:
            kind = FormulaError if learn else DataError
            message = f"{self.name} failed with {type(error).__name__}: {error}"
            raise kind(message + numbers_as_text(self.columns, table)) from error


class _Resolver(ast.NodeTransformer):
    """Rewrites columns as lookups and numbers the calls, noting every other name."""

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

    def outside(self, name: str, *, called: bool) -> bool:
        """Look for a name that is no column, and say whether it was found."""
        value = self.namespace.get(name)
        theirs = name in self.namespace and (callable(value) or not called)
        if theirs and name in PROVIDED:
            # These libraries' namesakes would forget the fitted rows, or refuse arrays.
            origin = str(getattr(value, "__module__", "")).partition(".")[0]
            theirs = origin not in ("patsy", "formulaic", "sklearn", "math")
            theirs &= not (called and name in RESERVED)
        if theirs and isinstance(value, ModuleType):
            self.modules[name] = value.__name__
        elif theirs:
            mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            self.captured[name] = copy.copy(value) if mutable else value
        elif name in PROVIDED:
            self.provided.add(name)
        else:
            return hasattr(builtins, name)
        return True

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node in self.local:
            return node
        if node.id not in self.available and self.outside(node.id, called=False):
            return node
        return self.column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.available:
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
        elif node.func not in self.local and not self.outside(name, called=True):
            raise FormulaError(
                f"The formula calls {name}(), which is not defined. Define or import it first; "
                "NumPy's functions are there as np.log and so on."
            )
        for place, argument in enumerate(node.args):
            if name == "C" and place and isinstance(argument, ast.Name) and argument.id in RESERVED:
                self.provided.add(argument.id)
            else:
                node.args[place] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if node in self.repeated:
            return node
        self.calls += 1
        arguments = [ast.Constant(self.calls), node.func, *node.args]
        return ast.Call(ast.Name("__call", ast.Load()), arguments, node.keywords)


def resolve(
    factor: Factor, columns: Collection[str], namespace: Mapping[str, Any], n_rows: int
) -> Expression:
    """Bind each name to a column, else to the caller's variable, else to a transform."""
    text = factor.text
    if not factor.is_code:
        return Expression(text, (text,))
    if text.startswith("C(") and text[2:-1] in columns:
        return Expression(text, (text[2:-1],), categorical=True)
    tree = ast.parse(text, mode="eval")
    resolver = _Resolver(tree, columns, namespace)
    code = ast.unparse(resolver.visit(tree))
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
        text.startswith("C("),
        tuple(sorted(resolver.provided)),
        resolver.captured,
        resolver.modules,
    )
