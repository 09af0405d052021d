"""From the options as the user gave them to a study's settings and a method's estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from itrstats._utils.checks import suggestion
from itrstats.design import Design
from itrstats.errors import FormulaError
from itrstats.fitted.model_columns import named
from itrstats.formula import Encoder
from itrstats.models.base import Estimator
from itrstats.nuisance.study import SIGNS, Settings
from itrstats.options import Shared, defaults, is_model
from itrstats.sample import Dose


def settings_of(shared: Shared, design: Design) -> Settings:
    dose = isinstance(design.sample.treatment, Dose)
    propensity = own_copy("propensity", shared.propensity, classifier=not dose)
    baseline = own_copy("baseline", shared.baseline, classifier=False)
    return Settings(
        seed=int(shared.seed),
        n_jobs=int(shared.n_jobs),
        progress=shared.progress,
        trim=shared.trim if isinstance(shared.trim, str | None) else float(shared.trim),
        sign=SIGNS[shared.goal or design.roles.outcome.goal],
        propensity=named("propensity", propensity, design),
        baseline=named("baseline", baseline, design),
    )


def own_copy(option: str, value: Any, classifier: bool) -> Any:
    """A copy of the user's model, which later changes to theirs cannot reach; else None."""
    if not is_model(value):
        return None
    from sklearn.base import clone

    if isinstance(value, type):
        raise TypeError(f"{option} needs a model, not its class: write {value.__name__}().")
    if hasattr(value, "predict_proba") != classifier:
        kind = "classifier with predict_proba" if classifier else "regressor"
        raise TypeError(f"Here {option} must be a {kind}, which {type(value).__name__} is not.")
    return clone(value)


def make_estimator(kind: Any, options: Mapping[str, Any], encoder: Encoder) -> Estimator:
    """The method with its own options, the names of covariates turned into positions."""
    own = {field.name: field for field in fields(kind)}
    values = {}
    for name, value in options.items():
        if name not in own:
            known = [*own, *defaults()]
            raise TypeError(
                f"{kind.name} has no option {name!r}.{suggestion(name, known)} "
                f"Its own options are {', '.join(own)}."
            )
        by_name = own[name].metadata.get("columns") and value is not None
        values[name] = _positions(name, value, encoder) if by_name else value
    estimator: Estimator = kind(**values)
    return estimator


def _positions(option: str, names: Any, encoder: Encoder) -> tuple[int, ...]:
    positions: list[int] = []
    for name in [names] if isinstance(names, str) else names:
        if name in encoder.columns:
            positions.append(encoder.columns.index(name))
            continue
        found = [
            column
            for column, recipe in enumerate(encoder.recipes)
            if recipe.term == name or encoder.sources[column] == (name,)
        ]
        if not found:
            raise FormulaError(
                f"{option} names {name!r}, which is not among the fitted covariates."
                + suggestion(str(name), encoder.columns)
            )
        positions.extend(found)
    return tuple(positions)
