"""What a band runs along, in the user's terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import suggestion
from itrstats._utils.text import text
from itrstats.answers.averages.ate import average_table
from itrstats.answers.heterogeneity.dependence import is_factor, partial_dependence
from itrstats.answers.people.expected_outcomes import reference_held_out, reference_model
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer, has_overlap
from itrstats.fitted.terms import VariableTerm, term_expression
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import as_frame, read_series
from itrstats.models.base import EffectModel
from itrstats.models.risk import MeanOutcome
from itrstats.scores.axis import (
    Axis,
    Expected,
    Placement,
    axis_values,
    effect_axis,
    fitted_along,
    held_out_axis,
    index_axis,
)
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.source import UNSEEN, Part

_WORDS = ("index", "effect", "risk")
_MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Along(ABC):
    """An axis on which people are placed. The rule's model is on the band's scale."""

    analysis: Analysis
    model: EffectModel
    #: As ``along=`` takes it.
    name: str

    @property
    @abstractmethod
    def label(self) -> str:
        """For a plot or a table."""

    @property
    def levels(self) -> pd.Index | None:
        """A factor's levels, whose positions are 0, 1, and so on."""
        return None

    @property
    def columns(self) -> tuple[str, ...]:
        """The user's columns that it reads, beside the formula's."""
        return ()

    def own_units(self) -> pd.Series | None:
        """If it rises or falls with one column: that column's values, by rising position."""
        return None

    @abstractmethod
    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        """Of new rows with the covariates ``x``, or of the fitted ones; NaN if unknown."""

    def compared(self, contrast: Floats) -> Floats:
        """The positions of the sample's rows."""
        return self.positions(None, self.analysis.sample.x, contrast)

    def people(self, contrast: Floats) -> tuple[Floats, Floats]:
        """Positions and weights that stand for all the rows'."""
        return self.compared(contrast), self.analysis.sample.weights

    @abstractmethod
    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        """One for each contrast."""


class _Index(Along):
    @property
    def label(self) -> str:
        return "Index"

    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        return linalg.on_complete_rows(partial(axis_values, self.model, contrast=contrast), x)

    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        axis, sample = index_axis(cross, contrasts.mean(axis=0)), self.analysis.sample
        own = self.model.explanation
        effects = own.effects(sample.x)
        assert axis.placement is not None
        return [
            replace(
                axis,
                expected=Expected(effects @ one, partial(fitted_along, own, sample, one)),
                placement=replace(
                    axis.placement, key=("index", *one), expect=partial(_own, own, one)
                ),
            )
            for one in contrasts
        ]


def _own(model: EffectModel, contrast: Floats, part: Part) -> Floats:
    return model.effects(part.study.sample.x) @ contrast


def _predictor(analysis: Analysis, model: EffectModel) -> Callable[[Floats], Floats]:
    return analysis.predicted if model is analysis.model else model.effects


class _Effect(Along):
    @property
    def label(self) -> str:
        return "Predicted effect"

    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        return linalg.on_complete_rows(_predictor(self.analysis, self.model), x) @ contrast

    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        axes = (effect_axis(cross, contrast) for contrast in contrasts)
        return [replace(axis, expected=Expected(axis.fitted, np.asarray)) for axis in axes]


class _Everyone(Along):
    """The one interval that a file of format 2 or 3 holds for a fit with `one_effect`."""

    @property
    def label(self) -> str:
        return "Average effect"

    @property
    def levels(self) -> pd.Index | None:
        return pd.Index(["everyone"], dtype=object)

    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        return np.where(np.isnan(x).any(axis=1), np.nan, 0.0)

    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        place = np.zeros(len(cross.folds))
        return [Axis(place, place, 0.0, True)] * len(contrasts)


@answer("averages_flat_fits", saves=True)
def _averages_flat_fits(analysis: Analysis) -> bool:
    """Whether the fit was read from a file whose axis is `_Everyone`, given `one_effect`."""
    return False


@answer(when=lambda one: one.fit.blend is not None and has_overlap(one), saves="one_effect")
def one_effect(analysis: Analysis) -> bool:
    """Whether a blend's predictions are as good as one effect for all."""
    blended = analysis.fit.blend is not None and not analysis.lacks_overlap
    return blended and analysis.cache.get("one_effect", partial(is_flat, analysis, analysis.model))


def is_flat(analysis: Analysis, model: EffectModel) -> bool:
    """Whether the predictions spread less than the standard error of their average, if known."""
    if analysis.lacks_overlap:
        return False
    sample, contrasts = analysis.sample, analysis.naming.contrasts().matrix
    effects = _predictor(analysis, model)(sample.x) @ contrasts.T
    spreads = [linalg.spread(one, sample.weights) for one in effects.T]
    return bool((np.array(spreads) < average_table(analysis)["se"].to_numpy()).all())


class _Risk(Along):
    @property
    def label(self) -> str:
        naming = self.analysis.naming
        return (
            f"Expected {naming.outcome} with {naming.name} = {text(naming.contrasts().reference)}"
        )

    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        return linalg.on_complete_rows(reference_model(self.analysis).predict, x)

    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        fitted, held_out = self.compared(contrasts[0]), reference_held_out(self.analysis)
        self.analysis.source.require_unseen_units("along='risk'")
        placement = Placement("risk", partial(_unseen_risk, reference_model(self.analysis)))
        return [replace(held_out_axis(cross, fitted, held_out), placement=placement)] * len(
            contrasts
        )


def _unseen_risk(model: MeanOutcome, part: Part) -> Floats:
    """The model keeps no refits, so the units that it was learned on get no place."""
    return np.where(part.folds == UNSEEN, model.predict(part.study.sample.x), np.nan)


@dataclass(frozen=True, eq=False)
class _Variable(Along):
    """A column, or a formula's term."""

    term: VariableTerm
    categories: pd.Index | None

    @property
    def label(self) -> str:
        return self.term.text

    @property
    def levels(self) -> pd.Index | None:
        return self.categories

    @property
    def columns(self) -> tuple[str, ...]:
        return self.term.columns

    def own_units(self) -> pd.Series | None:
        if self.term.is_column or len(self.columns) > 1 or self.categories is not None:
            return None
        frame = self.analysis.source.preview(list(self.columns))[0]
        values = read_series(frame, self.columns[0])
        if not _is_number(values):
            return None
        places = _positions(None, self.term.values(frame))
        pairs = pd.Series(_positions(None, values), places, name=self.columns[0])
        pairs = pairs[~np.isnan(places)].dropna().drop_duplicates().sort_index()
        monotone = pairs.is_monotonic_increasing or pairs.is_monotonic_decreasing
        return pairs if monotone and pairs.index.is_unique and len(pairs) > 1 else None

    def positions(self, new: Any, x: Floats, contrast: Floats) -> Floats:
        frame = self.analysis.fitted.data if new is None else as_frame(new)
        for name in self.columns:
            if name not in frame:
                raise DataError(f"The band runs along {name!r}. Add that column to these rows.")
        return _positions(self.categories, self.term.values(frame))

    def people(self, contrast: Floats) -> tuple[Floats, Floats]:
        frame, rows, weights = self.analysis.source.preview(list(self.columns))
        return _positions(self.categories, self.term.values(frame))[rows], weights

    def axes(self, cross: CrossFit, contrasts: Floats) -> list[Axis]:
        values, term, categories = self.people(contrasts[0])[0], self.term, self.categories
        if np.isnan(values).all():
            raise DataError(f"{term.text!r} is missing in every row. Choose another column.")

        def place(part: Part) -> Floats:
            return _positions(categories, term.values(part.data[0]))[part.data[1]]

        placement = Placement(("column", term.text), place, columns=term.columns)
        axis = Axis(values, values, 0.0, categories is not None, None, placement)
        name, units = term.columns[0], self.own_units()
        modelled = name in self.analysis.encoder.variables and self.model is self.analysis.model
        stepped = modelled and self.model.stepped and (term.is_column or units is not None)
        if not stepped or is_factor(self.analysis, name):
            return [axis] * len(contrasts)
        # A spline would blur the steps that trees have found.
        grid = np.unique(np.nanquantile(values, np.linspace(0, 1, 101), method="nearest"))
        at = grid if units is None else np.interp(grid, units.index, units)
        effects = partial_dependence(self.analysis, name, pd.Series(at)) @ contrasts.T

        def guarded(number: int) -> Axis:
            curve: Any = partial(np.interp, xp=grid, fp=effects[:, number])

            def expect(part: Part) -> Floats:
                return np.nan_to_num(curve(place(part)))

            own = replace(placement, key=(placement.key, *contrasts[number]), expect=expect)
            return replace(
                axis, expected=Expected(np.nan_to_num(curve(values)), curve), placement=own
            )

        return [guarded(number) for number in range(len(contrasts))]


def _positions(categories: pd.Index | None, values: pd.Series) -> Floats:
    if categories is not None:
        # An index of its own, since pandas 2 cannot share one between threads.
        own = pd.Index(categories.to_numpy(object), dtype=object)
        # A new level gets the position -1, where the band says nothing.
        codes = own.get_indexer(pd.Index(values.to_numpy(object), dtype=object))
        return np.where(values.isna(), np.nan, codes)
    try:
        numbers = values.astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"{values.name!r} held numbers at fit, and holds other values in these rows. "
            "Convert it with pandas.to_numeric."
        ) from None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def along_of(analysis: Analysis, model: EffectModel, along: Any = "index") -> Along:
    """The three words win over columns of those names, which are reached in backquotes."""
    if not isinstance(along, str):
        raise TypeError(
            "along must be 'index', 'effect', 'risk', a column's name or a formula's term, not "
            f"{type(along).__name__}. Put other values in a column of the data before fitting."
        )
    fitted = along in ("index", "effect")
    if (
        fitted
        and model is analysis.model
        and _averages_flat_fits(analysis)
        and one_effect(analysis)
    ):
        return _Everyone(analysis, model, "everyone")
    if along == "index" and model.dimension == 1:
        return _Index(analysis, model, along)
    if fitted:
        return _Effect(analysis, model, "effect")
    if along == "risk":
        return _Risk(analysis, model, along)
    require(analysis.sample)
    term, values = _learned_term(analysis, along)
    name = along if along != "everyone" else f"`{along}`"
    return _Variable(analysis, model, name, term, _levels(values))


def _learned_term(analysis: Analysis, along: str) -> tuple[VariableTerm, pd.Series]:
    """With its values in the fitted rows."""
    data = analysis.source.header
    name = along[1:-1] if along not in data and along[:1] == along[-1:] == "`" else along
    name = name if name in data else along
    if name not in data and name.isidentifier():
        hint = suggestion(name, [*_WORDS, *map(str, data.columns)])
        raise DataError(
            "along must be 'index', 'effect', 'risk', a column of the data or a formula's term, "
            f"not {along!r}.{hint}"
        )
    columns = list(term_expression(name, data, "along").columns)
    for column in columns:
        if role := analysis.roles.role_of(column):
            raise DataError(
                f"along is the {role}, {column}. Effects are unbiased only along what was settled "
                "before the treatment, so name a covariate."
            )
    frame = analysis.source.preview(columns)[0]
    term = VariableTerm.learn(name, frame, "along")
    values = term.values(frame)
    if not term.is_column and _is_number(values):
        known = np.all([read_series(frame, column).notna() for column in columns], axis=0)
        if lost := np.count_nonzero(known & np.isnan(_positions(None, values))):
            raise DataError(
                f"{name} is not a finite number in {lost:,} rows, which the band would leave out. "
                "Change the term; for the logarithm of a column with zeros, use log(x + 1)."
            )
    return term, values


def along_column(analysis: Analysis, name: str, levels: pd.Index | None) -> Along:
    """Also for a rule that was saved without its rows."""
    quoted = f"`{name}`" if name in (*_WORDS, "everyone") else name
    term = VariableTerm(name, Expression(name, (name,)), {})
    return _Variable(analysis, analysis.model, quoted, term, levels)


def _is_number(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)


def _levels(values: pd.Series) -> pd.Index | None:
    if _is_number(values):
        return None
    levels = pd.Index(list(pd.factorize(values, sort=True)[1]), dtype=object)
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"{values.name!r} has {len(levels)} levels; the limit is {_MOST_LEVELS}. Merge some, "
            "or convert the column to numbers."
        )
    return levels
