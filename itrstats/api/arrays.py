"""From scikit-learn's ``X``, ``y`` and ``treatment`` to a frame and a formula."""

from __future__ import annotations

import keyword
from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from itrstats.design.confirmation import is_marked
from itrstats.design.options import locate_propensity, locate_sources, option_sources
from itrstats.design.plan import terms_text
from itrstats.errors import DataError, warn
from itrstats.formula import as_frame, caller_namespace
from itrstats.formula.encoding import columns_of
from itrstats.formula.expressions import resolve
from itrstats.formula.frame import in_memory
from itrstats.formula.parsing import parse_terms
from itrstats.options import Trait, options_with


def has_names(x: Any) -> bool:
    """Whether it is a frame whose columns are all named by text."""
    # An Arrow table's `columns` are its values.
    names = x.column_names if hasattr(type(x), "column_names") else getattr(x, "columns", None)
    return names is not None and all(isinstance(name, str) for name in names)


def covariate_frame(x: Any) -> pd.DataFrame:
    """Keep a frame's names, or else name the columns ``x0, x1, ...``."""
    if has_names(x):
        frame = as_frame(x)
    else:
        if not isinstance(x, pd.DataFrame):
            x = x.toarray() if sparse.issparse(x) else _as_array(x)
        if x.ndim != 2:
            raise DataError(
                f"X must be rows by covariates, but its shape is {x.shape}. Reshape your data with "
                "X.reshape(-1, 1) for one covariate, or X.reshape(1, -1) for one row."
            )
        frame = pd.DataFrame(x).infer_objects()
        frame = frame.set_axis([f"x{j}" for j in range(x.shape[1])], axis=1)
    if not frame.shape[1]:
        raise DataError(
            f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required."
        )
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        raise DataError("Complex data not supported. Give X real numbers or labels.")
    return frame


def _as_array(values: Any) -> Any:
    # NumPy would turn a list of numbers and labels into text throughout.
    return np.asarray(values, object if isinstance(values, list | tuple) else None)


def by_position(name: str, values: Any, count: int) -> pd.Series:
    """One value for each row, whatever its index was."""
    values = in_memory(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | pd.api.extensions.ExtensionArray):
        values = _as_array(values)
        values = values[:, 0] if values.shape == (count, 1) else values
    if values.shape != (count,):
        raise DataError(
            f"{name} must have one value for each of the {count} rows of X, but its shape is "
            f"{values.shape}."
        )
    return pd.Series(values).infer_objects().reset_index(drop=True)


def _outcome_columns(y: Any, count: int, censored: bool) -> dict[str, pd.Series]:
    if y is None:
        raise DataError("EffectRegressor requires y to be passed, but the target y is None.")
    if not isinstance(y, pd.Series | pd.DataFrame):
        y = _as_array(y)
    if censored != (y.shape[1:] == (2,)):
        raise DataError(
            "A censored outcome needs both horizon= and a y of two columns, the time and then the "
            f"status; any other outcome is one column. Here y has the shape {y.shape}."
        )
    if y.shape[1:] == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Its one column is used.",
            DataConversionWarning,
        )
    if not censored:
        return {"y": by_position("y", y, count)}
    parts = pd.DataFrame(y).items()
    return {
        role: by_position("y", part, count)
        for role, (_, part) in zip(("time", "status"), parts, strict=True)
    }


def check_same_order(**given: Any) -> None:
    """Refuse pandas objects with the same labels in different orders. Arrays have no labels."""
    indexes = [(k, v.index) for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for (first, rows), (name, own) in combinations(indexes, 2):
        if len(own) == len(rows) and not own.equals(rows) and own.isin(rows).all():
            raise DataError(
                f"The index of {name} has the labels of {first} in another order, and rows are "
                f"matched by position. To match them by label, pass {name}.loc[{first}.index]; to "
                f"confirm the order, pass {name}.to_numpy()."
            )


def _is_word(name: Any) -> bool:
    word = isinstance(name, str) and name.isascii() and name.isidentifier()
    return word and not keyword.iskeyword(name)


def _term(name: str) -> str:
    return name if _is_word(name) else f"Q({name!r})"


def _refuse_values(options: Mapping[str, Any]) -> None:
    """Refuse values for each row, since an estimator's parameters are not split with the rows."""
    for option in (*options_with(Trait.COLUMN), "propensity"):
        given = options.get(option)
        if (
            option == "strata"
            and isinstance(given, list | tuple)
            and set(map(type, given)) == {str}
        ):
            continue
        entries = given.values() if isinstance(given, Mapping) else [given]
        if any(pd.api.types.is_list_like(one) and not hasattr(type(one), "fit") for one in entries):
            other = ", or pass sample_weight=" if option == "weights" else ""
            raise DataError(
                f"{option}= cannot hold a value for each row here, because cross-validation would "
                f"not split them. Make them a column of X and give its name{other}."
            )


def _not_covariates(frame: pd.DataFrame, options: Mapping[str, Any]) -> Collection[str]:
    """Find the columns to which the options give another role."""
    sources = locate_sources(options, frame, {})
    known = locate_propensity(options.get("propensity"), frame, {})
    taken = {source.name for source in option_sources(sources, known)}
    if options.get("adjust") is None:
        return taken
    columns, namespace = dict.fromkeys(frame.columns), caller_namespace()
    terms = parse_terms(terms_text("adjust", options["adjust"]), columns).terms
    factors = (resolve(one, columns, namespace, len(frame)) for term in terms for one in term)
    return taken.union(columns_of(factors))


def as_study(
    frame: pd.DataFrame,
    y: Any,
    treatment: Any,
    sample_weight: Any,
    options: Mapping[str, Any],
    dose: bool = False,
) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    """Give the formula, the data and the options of a fit. Rows are matched by position.

    Every column is a covariate unless an option names it. ``dose`` marks the treatment as one,
    however few values it has.
    """
    _refuse_values(options)
    count, options, taken = len(frame), dict(options), _not_covariates(frame, options)
    terms = [_term(name) for name in frame if name not in taken]
    if not terms:
        raise DataError("The options name every column of X, which leaves no covariate. Add one.")
    if sample_weight is not None:
        if options.get("weights") is not None:
            raise DataError("Give sample_weight= or weights=, not both.")
        options["weights"] = by_position("sample_weight", sample_weight, count).to_numpy()

    roles = _outcome_columns(y, count, options.get("horizon") is not None)
    roles["treatment"] = by_position("treatment", treatment, count)
    added: dict[str, Any] = {}
    for role, values in roles.items():
        name = values.name if _is_word(values.name) or is_marked(values.name) else role
        if name in frame and np.array_equal(frame[name].astype(str), values.astype(str)):
            raise DataError(f"The column {name!r} of X is the same as {role}. Remove it from X.")
        while name in frame or name in added:
            name += "_"
        added[name] = values.array
    *ends, given = map(_term, added)
    outcome = ends[0] if len(ends) == 1 else f"Surv({', '.join(ends)})"
    formula = f"{outcome} ~ {' + '.join(terms)} | {f'Dose({given})' if dose else given}"
    return formula, pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1), options
