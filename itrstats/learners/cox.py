"""Cross-fitted proportional hazards, on the terms that held-out error supports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.base import Training, splits
from itrstats.learners.boosting.model import Boosted, Loss
from itrstats.learners.features import Features
from itrstats.learners.ridge import Ridge
from itrstats.learners.stack import correction

_TRAINING_ROWS, _FEW_ROWS = 20_000, 5


@dataclass(frozen=True, eq=False)
class Hazard:
    """One fold's rows: the chance of lasting past t is ``exp(-risk * cumulative(t))``."""

    rows: Ints
    risk: Floats
    times: Floats
    totals: Floats
    #: Under late entry: the part of ``totals`` that had passed before each row came to be at risk.
    spared: Floats | float = 0.0
    #: No row's cumulative hazard passes this.
    most: float = np.inf
    #: Gives the log risks of other rows, unless everyone's is the same.
    log_risk: Callable[[Floats], Floats] | None = None

    def of_rows(self, x: Floats) -> Hazard:
        """The same fold's hazards for other people, who are at risk from time 0."""
        risk = np.ones(len(x)) if self.log_risk is None else _risk(self.log_risk(x))
        return replace(self, rows=np.arange(len(x)), risk=risk)

    def cumulative(self, at: Floats | float, before: bool = False) -> Floats:
        """The rows' cumulative hazards at a time, or just before it."""
        passed = np.maximum(self.baseline(at, before) - self.spared, 0)
        return np.minimum(self.risk * passed, self.most)

    def baseline(self, at: Floats | float, before: bool = False) -> Floats:
        """The same for a risk of 1, from time 0."""
        return np.r_[0, self.totals][np.searchsorted(self.times, at, "left" if before else "right")]


class _RiskSets:
    """``last`` rows leave the risk set just before their own time. Rows join it at ``entry``."""

    def __init__(
        self, time: Floats, event: Bools, weights: Floats, last: Bools, entry: Floats | None = None
    ) -> None:
        self.times = np.unique(time[event])
        self.weights, self.events = weights, weights * event
        #: How many of the event times each row is at risk for.
        self.spans = np.where(
            last, np.searchsorted(self.times, time), np.searchsorted(self.times, time, "right")
        )
        self.counts = np.bincount(self.spans, self.events, len(self.times) + 1)[1:]
        #: How many of those came before its entry.
        self.missed = None if entry is None else np.searchsorted(self.times, entry)
        self._staying = self._ranked(self.spans)
        self._waiting = None if self.missed is None else self._ranked(self.missed)

    def _ranked(self, spans: Ints) -> tuple[Ints, Ints]:
        """The rows from the longest span down, and the last of them to span each event time."""
        order = np.argsort(-spans, kind="stable")
        return order, np.searchsorted(-spans[order], -np.arange(len(self.times))) - 1

    def totals(self, values: Floats) -> Floats:
        """At each event time, the weighted sum over the rows at risk."""
        weighted = (values.T * self.weights).T
        order, ends = self._staying
        totals = np.cumsum(weighted[order], axis=0)[ends]
        if self._waiting is not None:
            order, ends = self._waiting
            totals -= (np.cumsum(weighted[order], axis=0)[ends].T * (ends >= 0)).T
        return totals

    def exposure(self, risk: Floats) -> Floats:
        passed = np.r_[0, np.cumsum(self.counts / self.totals(risk))]
        return risk * (passed[self.spans] - (0 if self.missed is None else passed[self.missed]))

    def cumulative(self, risk: Floats, guests: float = 0.0) -> Floats:
        """Breslow's, stretched at ties so that equal risks give Kaplan and Meier's curve.

        ``guests`` is the weight of further rows, of average risk, that outlast every time.
        """
        size = self.totals(np.ones(len(risk)))
        share = np.minimum(self.counts / (size + guests), 1 - 1e-9)
        steps = self.counts / self.totals(risk) * -np.log1p(-share) / share
        return np.cumsum(steps * (size / (size + guests)))

    def cox(self, columns: Floats, penalty: Floats) -> Floats:
        """Newton's method on the penalized partial likelihood, with steps of bounded length."""
        values = np.zeros(columns.shape[1])
        for _ in range(25):
            risk = _risk(columns @ values)
            exposure = self.weights * self.exposure(risk)
            means = self.totals(columns * risk[:, None]) / self.totals(risk)[:, None]
            gradient = columns.T @ (self.events - exposure) - penalty * values
            hessian = linalg.gram(columns, exposure) - linalg.gram(means, self.counts)
            step = np.linalg.solve(hessian + np.diag(penalty), gradient)
            values += step / max(1.0, float((columns @ step).std()))
            if step @ gradient < 1e-3:
                break
        return values


def _risk(scores: Floats) -> Floats:
    return np.exp(np.clip(scores, -15, 15))


def fit_hazards(
    x: Floats,
    time: Floats,
    event: Bools,
    last: Bools,
    weights: Floats,
    folds: Ints,
    entry: Floats | None = None,
    among: Bools | None = None,
) -> tuple[list[Hazard], str]:
    """Each fold's hazards for all its rows, fitted ``among`` some or all; and the model's name.

    With ``entry``, follow-up is one stretch of a longer one, whose risk sets can dwindle to a row
    at either end. The held-out row is then counted in them, so that its chance never falls to 0.
    """
    among = np.ones(len(time), bool) if among is None else among
    fitted = np.flatnonzero(among)
    head = fitted[:_TRAINING_ROWS]
    present, inner = np.unique(folds[head], return_inverse=True)

    def risk_sets(rows: Any) -> _RiskSets:
        joined = None if entry is None else entry[rows]
        return _RiskSets(time[rows], event[rows], weights[rows], last[rows], joined)

    models, name = list[_LogRisk](), "Kaplan-Meier"
    if event[head].sum() >= 10 and len(present) > 1:
        training = Training(x[head], weights[head], inner, 0)
        models, name = _log_risks(training, event[head], lambda at: risk_sets(head[at]))
    hazards = []
    for fold in np.unique(folds):
        # No model has seen a fold that holds none of the fitted rows.
        model = models[np.argmax(present == fold)] if models else None
        risk = np.ones(len(time)) if model is None else _risk(model(x))
        train = fitted[(folds[fitted] != fold) | (len(present) == 1)]
        sets, own = risk_sets(train), np.flatnonzero(folds == fold)
        totals = sets.cumulative(risk[train], 0.0 if entry is None else weights.mean())
        spared = 0.0 if entry is None else np.r_[0, totals][np.searchsorted(sets.times, entry[own])]
        hazards.append(Hazard(own, risk[own], sets.times, totals, spared, log_risk=model))
    return hazards, name


@dataclass(frozen=True, eq=False)
class _LogRisk:
    """One fold's: a multiple of a line or curve that is held within limits, plus any trees."""

    features: Features
    coefficients: Floats
    limits: tuple[float, float]
    centre: float = 0.0
    slope: float = 1.0
    trees: Boosted | None = None

    def __call__(self, x: Floats) -> Floats:
        values = np.clip(self.features.predict(x, self.coefficients), *self.limits) - self.centre
        values = self.slope * np.clip(values, -15, 15)
        return values if self.trees is None else values + self.trees.predict(x)


def _log_risks(
    rows: Training, event: Bools, risk_sets: Callable[[Any], _RiskSets]
) -> tuple[list[_LogRisk], str]:
    """A model for each fold, and their name.

    A ridge fit to what Kaplan and Meier's curve leaves proposes the terms and the penalty. Trees
    may then improve on them: given the baseline hazard, the events are like Poisson counts.
    """
    size = len(event)
    everyone = risk_sets(slice(size))
    left = (event - everyone.exposure(np.ones(size)))[:, None]
    proposal = Ridge(rows.x, rows.weights, rows.folds, left).fit(left)
    family, models, scores = proposal.family, [], np.zeros((rows.folds.max() + 1, size))
    for fold, (train, _) in enumerate(splits(rows.folds)):
        coefficients = np.zeros(proposal.coefficients.shape[1])
        if not proposal.constant:
            coefficients[family.terms] = risk_sets(train).cox(
                proposal.features(rows.x[train])[:, family.terms],
                max(proposal.penalty * event[train].mean(), 0.1) / family.stretch**2,
            )
        values = proposal.features.predict(rows.x, coefficients)
        # A log hazard is exponentiated twice, so it must not be carried beyond the rows fitted,
        # nor to where there are too few of them to bear it out.
        ranked, few = np.sort(values[train]), min(_FEW_ROWS, len(train) // 10)
        values = np.clip(values, ranked[few], ranked[-1 - few])
        models.append(
            _LogRisk(
                proposal.features, coefficients, (ranked[few], ranked[-1 - few]), values.mean()
            )
        )
        scores[fold] = np.clip(values - values.mean(), -15, 15)
    # Squared error hardly minds a row that outlasts a huge hazard, but its inverse weight does. So
    # the log hazards are drawn in as far as the held-out partial likelihood says.
    held_out = scores[rows.folds, np.arange(size), None]
    slope = (
        0.0
        if proposal.constant
        else float(np.clip(everyone.cox(held_out, np.full(1, 0.1))[0], 0, 1))
    )
    scores *= slope
    name = f"{proposal.name} Cox" if slope else "Kaplan-Meier"
    risk = np.exp(scores.mean(axis=0))
    flat = np.log(np.maximum(everyone.exposure(risk) / risk, 1e-8))
    better = correction(rows, event.astype(float), flat + scores, flat, Loss.POISSON)
    if better is None:
        return [replace(one, slope=slope) for one in models], name
    pairs = zip(models, better.trees, strict=True)
    return [
        replace(one, slope=better.share * slope, trees=trees) for one, trees in pairs
    ], f"{name} and trees"
