"""The study as an explanation sees it: each variable's distribution, and their correlations.

A saved rule holds this, so it is made of crowds' means and never of a row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.anonymity import CROWD
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.formula import Encoder
from itrstats.formula.dates import time_kind
from itrstats.formula.frame import listing, read_series

#: A variable is cut into at most so many groups of neighbours, which places a step to within 1%.
GROUPS = 128


def _totals(values: Floats, mass: Floats, count: int) -> Floats:
    """The totals of ``count`` runs of rows of equal ``mass``. A row on a border is shared."""
    ends = np.r_[0, np.cumsum(mass)]
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    borders = np.linspace(0, ends[-1], count + 1)
    return np.diff(np.column_stack([np.interp(borders, ends, one) for one in sums.T]), axis=0)


def _middles(mass: Floats, count: int) -> Ints:
    """The row in the middle of each of those runs."""
    return np.searchsorted(np.cumsum(mass), (np.arange(count) + 0.5) / count * mass.sum())


def _own_columns(encoder: Encoder, name: str) -> list[int]:
    return [j for j, sources in enumerate(encoder.sources) if set(sources) == {name}]


def _joint_columns(encoder: Encoder, names: list[str]) -> list[int]:
    """Those that are made of several of these variables."""
    sources = map(set, encoder.sources)
    return [j for j, own in enumerate(sources) if len(own) > 1 and own.issubset(names)]


def _typical(encoder: Encoder, values: pd.Series, people: Floats, count: int) -> pd.Series:
    """For each group of the sorted values, one that a term can read and that is nobody's own."""
    codes, middles = pd.factorize(values, use_na_sentinel=False)[0], _middles(people, count)
    found, sizes = values.iloc[middles].reset_index(drop=True), np.bincount(codes, people)
    # The encoder holds a factor's levels already.
    levels = [one.levels or () for one in encoder.codings if values.name in one.expression.columns]
    known = any(set(values.dropna()) <= set(one) for one in levels if one)
    shared = known | (sizes[codes[middles]] >= CROWD) | found.isna()
    if shared.all():
        return found
    if pd.api.types.is_numeric_dtype(values) or time_kind(values):
        middle = np.cumsum(people) - people / 2
        means = values.groupby((count * middle / people.sum()).astype(int)).transform("mean")
        return means.iloc[middles].reset_index(drop=True).mask(shared, found)
    if sizes.max() < CROWD:
        raise DataError(f"No value of {values.name} is common enough to compare a person with.")
    return found.where(shared, values.iloc[np.argmax(codes == sizes.argmax())])


def _used(analysis: Analysis) -> list[str]:
    # Where an arm was never given, another model may predict.
    anything = analysis.support is not None and bool(analysis.support.gaps)
    return analysis.variables(analysis.model.active | anything)


@answer("background", saves=True, sent=True)
def summaries(analysis: Analysis) -> dict[str, Any]:
    design, encoder, names = analysis.fitted, analysis.encoder, _used(analysis)
    sample, joint = design.sample, encoder.keep(_joint_columns(encoder, names)).variables
    count = int(np.clip(sample.people.sum() // CROWD, 1, GROUPS))
    margins, ranks = {}, np.empty((len(sample), len(names)))
    for place, name in enumerate(names):
        values = read_series(design.data, name).iloc[design.places].reset_index(drop=True)
        codes = pd.factorize(values, sort=True)[0]
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes + 1, sample.weights)
        ranks[:, place] = (np.cumsum(sizes) - sizes / 2)[codes + 1]
        values, weights, people = values.iloc[order], sample.weights[order], sample.people[order]
        columns, typical = [weights, *sample.x[:, _own_columns(encoder, name)][order].T], None
        if name in joint:
            typical = _typical(encoder, values, people, count)
            # An amount is averaged as a column is, so that a product of means is right.
            if typical.dtype.kind == "f" and values.notna().all() and len(sizes) > count:
                columns, typical = [*columns, values.to_numpy(float)], None
        weighted = np.column_stack([weights, *(weights * one for one in columns[1:])])
        margins[name] = {"totals": _totals(weighted, people, count), "typical": typical}
    ranks -= linalg.mean(ranks, sample.weights)
    spread = linalg.gram(ranks, sample.weights) if names else np.empty((0, 0))
    scale = np.sqrt(np.maximum(np.diagonal(spread), 1e-300))
    return {
        "average": linalg.mean(analysis.effects(sample.x), sample.weights),
        "margins": margins,
        "correlation": spread / scale / scale[:, None],
    }


@dataclass(frozen=True, eq=False)
class Profiles:
    """Real or made-up people: their encoded columns, and the variables of the joint columns."""

    x: Floats
    variables: dict[str, pd.Series]

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Any) -> Profiles:
        return Profiles(self.x[rows], {k: one.iloc[rows] for k, one in self.variables.items()})


class Background:
    """It makes up people like the study's, and mixes their variables with others'."""

    def __init__(self, analysis: Analysis) -> None:
        found, encoder = summaries(analysis), analysis.encoder
        #: The study's mean prediction, for each of the treatment's terms.
        self.average: Floats = found["average"]
        self._margins, self._correlation = found["margins"], found["correlation"]
        #: The variables that the predictions depend on.
        self.names: list[str] = list(self._margins)
        self._own = [_own_columns(encoder, name) for name in self.names]
        self._joint = _joint_columns(encoder, self.names)
        self._encoder = encoder.keep(self._joint)
        self._owner = np.full(len(encoder.columns), -1)
        for place, columns in enumerate(self._own):
            self._owner[columns] = place

    def people(self, x: Floats, frame: pd.DataFrame) -> Profiles:
        return Profiles(x, {name: read_series(frame, name) for name in self._encoder.variables})

    def made_up(self, count: int, rng: np.random.Generator) -> Profiles:
        """A Latin hypercube with the study's means, and about its correlations of ranks."""
        draws = rng.normal(size=(count, len(self.names)))
        left, _, right = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
        sizes, axes = np.linalg.eigh(self._correlation)
        scores = left @ right @ (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        # Copies of one variable differ only by rounding, which must not order them.
        ranks = scores.round(6).argsort(axis=0, kind="stable").argsort(axis=0)
        x, variables = np.zeros((count, len(self._owner))), {}
        for name, own, rank in zip(self.names, self._own, ranks.T, strict=True):
            totals, typical = (self._margins[name][key] for key in ("totals", "typical"))
            cut = _totals(totals, totals[:, 0], count)[rank]
            means = cut[:, 1:] / cut[:, :1]
            # A mean of equal values must be that value again, for a tree's threshold may lie on it.
            whole = means.round()
            means = np.where(np.abs(means - whole) < 1e-9 * np.abs(means).max(axis=0), whole, means)
            x[:, own] = means[:, : len(own)]
            if typical is not None:
                variables[name] = typical.iloc[_middles(totals[:, 0], count)[rank]]
            elif means.shape[1] > len(own):
                variables[name] = pd.Series(means[:, -1])
        return Profiles(x, variables)

    def mixed(self, people: Profiles, donors: Profiles, kept: Bools) -> Floats:
        """Each person with each donor's values, but for those ``kept`` (donors x `names`)."""
        own = np.column_stack([kept, np.ones(len(kept), bool)])[:, self._owner]
        x = np.where(own, people.x[:, None], donors.x).reshape(-1, len(self._owner))
        if not self._joint:
            return x
        frame, first = {}, np.arange(len(people))[:, None]
        for name, values in people.variables.items():
            rows = np.where(
                kept[:, self.names.index(name)], first, len(people) + np.arange(len(kept))
            )
            both = pd.concat([values, donors.variables[name]])
            frame[name] = both.iloc[rows.ravel()].reset_index(drop=True)
        try:
            x[:, self._joint] = self._encoder.transform(pd.DataFrame(frame))
        except DataError as error:
            raise DataError(
                "An explanation puts one person's values beside another's, and not every such mix "
                f"of {listing(self._encoder.variables, show=str)} can be read. Compute the term "
                f"beforehand as a column, and fit again. Of the mixed rows: {error}"
            ) from None
        return x
