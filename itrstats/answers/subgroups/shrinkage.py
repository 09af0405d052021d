"""Shrunken effects of overlapping subgroups, from their plain estimates on any scale.

Each variable's groups keep their own mean, since odds and hazard ratios need not average to the
whole study's. What is shrunk is their departures from it, under one model for all the variables:
each group adds a term to its members' effects, and so to every group that shares those members.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.limits import check_room, check_size
from itrstats._utils.parallel import single_threaded
from itrstats.fitted.requirements import COLLECT, Requirement
from itrstats.sample import Sample
from itrstats.scores.estimates import Estimates, critical_value
from itrstats.scores.hierarchy import posterior

SHRINKAGE = Requirement("`subgroups(shrink=True)`", "shrink=True", without="dask", advice=COLLECT)
MOST_GROUPS = 300
#: The share of the noise, and of the small terms, that is each variable's own. Without it, nested
#: variables would have to agree exactly, which their ratios and adjusted estimates do not.
_OWN = 0.05


class PlainEffects(NamedTuple):
    """One variable's effects, each row's group, and the rows' values whose means they are."""

    effects: Estimates
    codes: Ints
    values: Floats

    @property
    def usable(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.effects.values) & (self.effects.se > 0))


class Overlapping(NamedTuple):
    """The groups of all the variables, one after another."""

    estimates: Estimates
    variables: Ints
    #: The share of each row's group that is in each column's.
    overlap: Floats
    #: Each group's weight in its variable's mean, up to a factor.
    weights: Floats


def shrunken(plain: Sequence[PlainEffects], sample: Sample, logs: bool) -> list[Estimates]:
    """Each variable's effects, or ``logs`` of ratios. One without an error stays as it is."""
    if all(len(one.usable) < 2 for one in plain):
        return [one.effects for one in plain]
    with single_threaded():
        groups = _overlapping(plain, sample, logs)
        found = shrink(groups, sample.freedom())
    tables = []
    for number, one in enumerate(plain):
        columns = _columns(one.effects)
        columns[:, one.usable] = _columns(found)[:, groups.variables == number]
        tables.append(Estimates(columns[0], np.diag(columns[1] ** 2), columns[2]))
    return tables


def _columns(effects: Estimates) -> Floats:
    return np.array(np.broadcast_arrays(effects.values, effects.se, effects.df), float)


def _overlapping(plain: Sequence[PlainEffects], sample: Sample, logs: bool) -> Overlapping:
    variables = np.repeat(np.arange(len(plain)), [len(one.usable) for one in plain])
    fix = "Ask for fewer variables, or merge their levels."
    check_size(len(variables), MOST_GROUPS, "subgroups for shrink=True", fix)
    check_room(32 * len(sample) * len(variables), "shrink=True", fix)
    values, se, df = np.hstack([_columns(one.effects)[:, one.usable] for one in plain])
    members = np.hstack([one.codes[:, None] == one.usable for one in plain])
    mass = sample.weights @ members
    shares = members * sample.weights[:, None] / mass
    influence = np.nan_to_num(np.column_stack([one.values for one in plain]))[:, variables]
    influence -= (shares * influence).sum(axis=0)
    influence *= shares
    # The rows give the correlations. The variances are the plain ones, with their allowances.
    covariance = sample.sandwich(influence)
    seen = np.sqrt(np.diag(covariance))
    factors = np.divide(se, seen, out=np.zeros(len(se)), where=seen > 0)
    covariance *= np.outer(factors, factors)
    np.fill_diagonal(covariance, se**2)
    # Differences average to the whole by size, and ratios by their information.
    weights = 1 / se**2 if logs else mass
    return Overlapping(Estimates(values, covariance, df), variables, shares.T @ members, weights)


def shrink(groups: Overlapping, df: float) -> Estimates:
    """Posterior means and variances. ``df`` is the whole study's degrees of freedom."""
    plain, variables, overlap, weights = groups
    same = variables[:, None] == variables
    mean = same * weights / (same @ weights)[:, None]
    centring = np.eye(len(mean)) - mean
    # Departures sum to 0, so the model is of the contrasts with each variable's heaviest group.
    heaviest = mean.argmax(axis=1)
    free = heaviest != np.arange(len(mean))
    contrasts = (np.eye(len(mean)) - np.eye(len(mean))[heaviest])[free]
    loadings, back = contrasts @ overlap[:, same.sum(axis=1) > 1], centring[:, free]
    noise = contrasts @ _noise(plain, same, centring, df, free.sum()) @ contrasts.T
    small = (1 - _OWN) * loadings @ loadings.T + _OWN * contrasts @ contrasts.T
    found, covariance = posterior(contrasts @ plain.values, noise, small, loadings)

    def diagonal(left: Floats, middle: Floats, right: Floats) -> Floats:
        return np.asarray(((left @ middle) * right).sum(axis=1))

    variances = diagonal(back, covariance, back)
    # In a normal model, this share of a departure's error stays, and it covaries with the mean's.
    stays = np.minimum(variances / np.maximum(diagonal(back, noise, back), 1e-300), 1)
    variances += diagonal(mean, plain.covariance, mean + 2 * stays[:, None] * centring)
    freedom = np.minimum(same @ plain.df, df)
    return Estimates(mean @ plain.values + back @ found, np.diag(variances), freedom)


def _noise(plain: Estimates, same: Floats, centring: Floats, df: float, rank: int) -> Floats:
    """The departures' covariance, allowing for its own error."""
    # A small group's t likelihood becomes the normal one with the same 95% interval.
    widths = critical_value(0.95, plain.df) / critical_value(0.95, np.inf)
    # Groups of the same few clusters share an error that no departure has, and it is not widened.
    seen = centring @ plain.covariance @ centring.T
    extra = np.diag((widths**2 - 1) * plain.se**2)
    apart = (centring * plain.se**2) @ centring.T
    ratios = np.divide(np.diag(seen), np.diag(apart), out=np.ones(len(seen)), where=same.sum(1) > 1)
    scale = np.sqrt(np.maximum(same @ ratios / same.sum(axis=1), _OWN**2))
    # Few units cannot show every correlation. As under an inverse Wishart prior, independent
    # groups count for as many units as there are contrasts.
    own = max(rank / (rank + df), _OWN)
    independent = own * apart + centring @ extra @ centring.T
    return np.asarray((1 - own) * seen + independent * np.outer(scale, scale))
