"""Signatures and help that show every option, written from the options' declarations."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from itrstats.options import Shared

Function = TypeVar("Function", bound=Callable[..., Any])

_RETURNS = "\nReturns\n-------\n"
#: An estimator holds the positions of the columns that the user names.
_COLUMNS = "str | Sequence[str] | None"


def shows_options(*kinds: Any) -> Callable[[Function], Function]:
    """Spell out a function's ``**options``: those of these estimators, then the shared ones.

    The shared options' entries join its docstring, as "Other Parameters" before "Returns".
    """
    options = [
        inspect.Parameter(
            option.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=_COLUMNS if option.metadata.get("columns") else option.type,
        )
        for kind in (*kinds, Shared)
        for option in fields(kind)
    ]

    def show(function: Function) -> Function:
        written = inspect.signature(function)
        *first, rest = written.parameters.values()
        parameters = [*first, *options, rest.replace(annotation="Any")]
        vars(function)["__signature__"] = written.replace(parameters=parameters)
        function.__annotations__ |= {p.name: p.annotation for p in parameters if p.name != "self"}
        # Under python -OO there are no docstrings.
        if function.__doc__ and Shared.__doc__:
            entries = inspect.cleandoc(Shared.__doc__).partition("Parameters\n----------\n")[2]
            section = f"\nOther Parameters\n----------------\n{entries}\n{_RETURNS}"
            function.__doc__ = inspect.cleandoc(function.__doc__).replace(_RETURNS, section)
        return function

    return show
