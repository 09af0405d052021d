"""From a function of an `Analysis` to a member of `Results`, with its signature and its help."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from itrstats.answers.decisions.given_rules import as_rule
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import DECLARED

P = ParamSpec("P")
T = TypeVar("T")


def member(function: Callable[..., Any], call: Callable[..., Any]) -> Any:
    """Make a method that looks like ``function``, and gives ``call`` every option by name."""
    first, *options = inspect.signature(function).parameters.values()
    signature = inspect.signature(function).replace(parameters=options)

    @wraps(function)
    def method(self: Any, /, *arguments: Any, **named: Any) -> Any:
        try:
            given = signature.bind(*arguments, **named)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        given.apply_defaults()
        positional = dict(zip(given.arguments, given.args, strict=False))
        return call(self, **positional, **given.kwargs)

    own = first.replace(name="self", annotation=first.empty)
    vars(method)["__signature__"] = signature.replace(parameters=[own, *options])
    return method


def bind(function: Callable[Concatenate[Analysis, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Make an answer a method."""
    lazily = DECLARED[function].lazily if function in DECLARED else None

    def call(results: Any, **options: Any) -> Any:
        analysis = as_rule(results)
        return (
            lazily(function, analysis, **options)
            if lazily
            else cast(Any, function)(analysis, **options)
        )

    return member(function, call)


def attribute(function: Callable[[Analysis], T]) -> T:
    """Make an answer that has no options a property."""
    return cast(T, property(bind(function)))
