"""After the path: the selected variables without the penalty, each in the indices that need it."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.methods.cste.path import ROUGH, bic, noise_level, term_price
from itrstats.methods.cste.problem import LogisticProblem, State


def refit(problem: LogisticProblem, state: State, confirm: bool) -> tuple[State, float]:
    """The refitted state, and the penalty for the weak terms that the problem is left open to.

    With ``confirm`` the effect's index must still pay its price beside its own main effects.
    """
    prices = problem.prices
    for last in (False, True):
        state = _reselect(problem, state, prices, confirm and not last)
        if not state.directions[0].any():
            return state, 0.0
        level = _admit_weak_terms(problem, state, prices)
        if last or (grown := _with_strong_terms(problem, state, level)) is None:
            break
        state = grown
    return state, level


def _reselect(problem: LogisticProblem, state: State, prices: Floats, confirm: bool) -> State:
    chosen = (problem.group_norms(state.directions) > 0) | (prices == 0)
    # A main effect that is left out passes for an interaction.
    whole = np.array([chosen[0], chosen.any(axis=0)])
    state = _free(problem, state, whole, 2 * ROUGH[0])
    if confirm and state.directions[0].any():
        rival = _emptied(problem, state, 0)
        if bic(problem, rival) < bic(problem, state):
            return rival
    if not state.directions[0].any():
        return state
    state = _exchange(problem, state, chosen, prices)
    if chosen[1].any():
        return state
    # The main effects were given on trust, and the exchange cannot take the last one away.
    kept = problem.prices
    rival = _emptied(problem, state, 1)
    if _akaike(rival) < _akaike(state):
        return rival
    problem.prices = kept
    return state


def _akaike(state: State) -> float:
    turns = np.maximum(np.count_nonzero(state.directions, axis=1) - 1, 0).sum()
    return float(state.links.deviance + 2 * (state.links.freedom + turns))


def _emptied(problem: LogisticProblem, state: State, part: int) -> State:
    """The refit without one index, to which the problem is then shut."""
    others = (np.arange(2) != part)[:, None]
    return _free(problem, problem.state(state.directions * others), (problem.prices == 0) & others)


def _with_strong_terms(problem: LogisticProblem, state: State, level: float) -> State | None:
    """The state with the weak terms that outgrow their penalty, if any do."""
    opened = problem.solve(state, level, *ROUGH)
    strong = problem.group_norms(problem.working(opened).coefficients) > problem.levels(level)
    if not (strong & (problem.prices > 0)).any():
        return None
    return problem.state(opened.directions * strong[:, problem.groups], opened.links.log_odds)


def _free(problem: LogisticProblem, state: State, terms: Bools, rounds: int = ROUGH[0]) -> State:
    """Lift the penalty from these terms (2 x groups), and shut the problem to all others."""
    problem.prices = np.where(terms, 0.0, np.inf)
    return problem.solve(state, 0.0, rounds, ROUGH[1])


def _exchange(problem: LogisticProblem, state: State, chosen: Bools, prices: Floats) -> State:
    """Offer each index the other's variables, and drop the terms that do not pay for themselves.

    The path makes a term compete with every column, so a true modifier that is correlated with
    the others can stay out, and they stand in for it. The variables of the other index are few,
    and so need less evidence. A modifier that only stood in goes back among the weak terms.
    """
    rows, groups, allowed = len(problem.outcome), problem.groups, np.isfinite(prices)
    offered = state.directions.any(axis=0) & allowed[:, groups]
    offered &= state.directions.any(axis=1, keepdims=True)
    values, covariance = problem.newton(state, offered)
    keys = np.arange(prices.size).reshape(prices.shape)[:, groups][offered]
    charges = problem.sizes * problem.inflation * (prices > 0)
    among_few = term_price(rows, (chosen[::-1] & allowed).sum(axis=1, keepdims=True).clip(1))
    # The newcomers are judged first, so that a doubtful one cannot displace a chosen term.
    values, covariance = _eliminate(values, covariance, keys, charges * among_few * ~chosen)
    present = np.isin(np.arange(prices.size), keys[values != 0]).reshape(prices.shape)
    # What is only prognostic stays, since it may be a confounder.
    alone = np.array([[term_price(rows, len(groups))], [0.0]])
    costs = np.where(present[::-1], among_few, alone)
    values, _ = _eliminate(values, covariance, keys, charges * costs)
    directions = np.zeros(offered.shape)
    directions[offered] = values
    kept = (problem.group_norms(directions) > 0) | (prices == 0)
    return _free(problem, problem.state(directions, state.links.log_odds), kept)


def _eliminate(
    values: Floats, covariance: Floats, keys: Ints, costs: Floats
) -> tuple[Floats, Floats]:
    """Backward elimination by Wald's statistic, without refitting. An index keeps its last term.

    ``keys`` give each value's place in the flattened ``costs``, which are 2 x groups.
    """
    parts = keys // costs.shape[1]
    while True:
        shortfalls = {}
        for key in np.unique(keys[(values != 0) & (costs.flat[keys] > 0)]):
            own = keys == key
            if values[~own & (parts == key // costs.shape[1])].any():
                wald = values[own] @ linalg.inverse(covariance[np.ix_(own, own)]) @ values[own]
                shortfalls[key] = costs.flat[key] - wald
        if max(shortfalls.values(), default=0) <= 0:
            return values, covariance
        own = keys == max(shortfalls, key=shortfalls.__getitem__)
        slopes = covariance[:, own] @ linalg.inverse(covariance[np.ix_(own, own)])
        values = np.where(own | (values == 0), 0, values - slopes @ values[own])
        covariance = covariance - slopes @ covariance[own]


def _admit_weak_terms(problem: LogisticProblem, state: State, prices: Floats) -> float:
    """Open the effect's index to further terms at ``prices``, and give their penalty.

    A missed modifier costs more than an idle one. These terms stay penalized, so an idle one is
    shrunk to almost nothing. None enters on less evidence than a z value of 2.
    """
    # A term that is correlated with those in the model has a small score for its z value.
    working, design, hessian, _ = problem.curvature(state)
    weighted = working.slopes[0] * working.information
    crossed = problem.columns @ (design * weighted[:, None])
    whole = np.einsum("pn,pn,n->p", problem.columns, problem.columns, weighted * working.slopes[0])
    left = whole - linalg.row_dot(crossed @ linalg.inverse(hessian), crossed)
    spreads = np.sqrt(np.bincount(problem.groups, np.maximum(left, 0.01)) / problem.sizes)
    problem.prices[0] = np.minimum(problem.prices[0], prices[0] * spreads)
    return max(noise_level(problem, 2), 2 / np.sqrt(len(problem.outcome)))
