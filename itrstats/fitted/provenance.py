"""The call that made a fit and the software that ran it, as text that holds no row's value."""

from __future__ import annotations

import inspect
import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from itrstats._version import __version__
from itrstats.design.rows import FEWEST_ROWS
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import Cache
from itrstats.nuisance.study import SIGNS
from itrstats.options import Trait, defaults, options_with

_ANSWER = "provenance"
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "formulaic", "patsy")


class Provenance(NamedTuple):
    #: None if it was not recorded, as in a file of format version 1.
    call: str | None
    #: By name, the versions at the time of the fit.
    versions: dict[str, str]


@cache
def _versions() -> dict[str, str]:
    found = {"itrstats": __version__, "Python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "(version unknown)"
    return found


def _written(value: Any, whole: bool = False) -> str:
    """As code; but whatever is long enough to hold a value for each row is only named."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is None or isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple | Mapping) and (whole or len(value) < FEWEST_ROWS):
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{_written(k)}: {_written(v)}" for k, v in value.items()) + "}"
        return "[" + ", ".join(map(_written, value)) + "]"
    if hasattr(type(value), "get_params"):
        usual = {
            name: one.default for name, one in inspect.signature(type(value)).parameters.items()
        }
        options = _changed(value.get_params(deep=False), usual)
        return f"{type(value).__name__}({', '.join(options)})"
    return f"<{type(value).__name__}>"


def _changed(
    options: Mapping[str, Any], usual: Mapping[str, Any], whole: Sequence[str] = ()
) -> list[str]:
    """``name=value`` for the options that differ from the ``usual`` values."""
    written = {
        name: _written(value, name in whole or (name == "propensity" and isinstance(value, dict)))
        for name, value in options.items()
        if name not in options_with(Trait.IDLE)
    }
    return [
        f"{name}={code}"
        for name, code in written.items()
        if name not in usual or code != _written(usual[name])
    ]


def record_call(
    kept: Cache, formula: Any, method: str, options: Mapping[str, Any], kind: type
) -> None:
    """``kind`` is the class of the estimator that was fitted."""
    arguments = [_written(formula, True), "data"]
    if method != "auto":
        arguments.append(f"method={_written(method)}")
    usual = defaults(kind) | defaults()
    whole = options_with(Trait.LISTS_NAMES, kind) + options_with(Trait.LISTS_NAMES)
    arguments += _changed({name: options[name] for name in usual if name in options}, usual, whole)
    call = f"itr.fit({', '.join(arguments)})"
    if len(call) > 72:
        call = "itr.fit(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"
    kept.known[_ANSWER] = call, dict(_versions())


def provenance(kept: Cache) -> Provenance:
    return Provenance(*kept.get(_ANSWER, lambda: (None, {})))


def description(analysis: Analysis) -> dict[str, str]:
    """By option, what a fit was asked for, however the call spelled it. Its seed is left out."""
    roles, settings, outcome = analysis.roles, analysis.settings, analysis.roles.outcome
    known = roles.propensity and [getattr(one, "name", one) for one in roles.propensity.entries]
    found = {
        "formula": "".join(roles.formula.split()),
        "method": analysis.method,
        "blend": analysis.blended,
        "goal": next(goal for goal, sign in SIGNS.items() if sign == settings.sign),
        "adjust": roles.adjust.terms,
        "propensity": known or settings.propensity,
        "baseline": settings.baseline,
        "missing": roles.missing,
        "trim": settings.trim,
        **{name: getattr(outcome, name) for name in ["event", *outcome.saved.split()]},
        **{f"{name} formula": encoder.terms for name, encoder in roles.working.items()},
        **{name: source.name for name, source in roles.sources.items()},
        **{name: getattr(analysis.estimator, name) for name in defaults(analysis.estimator)},
    }
    return {name: _written(value, True) for name, value in found.items()}
