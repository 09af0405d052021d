"""The solutions at 30 penalties, and the choice among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.methods.cste.links import quasi_deviance
from itrstats.methods.cste.problem import LogisticProblem, State
from itrstats.sample import Sample

N_PENALTIES = 30
#: The baseline's index, the effect's, and the baseline's again.
RESTARTS = (1, 0, 1)
_CANDIDATES, _SINGLE_STARTS = 12, 3
#: Rounds and tolerance along the path; the chosen solution is then polished.
ROUGH = (4, 0.1)


def term_price(rows: int, candidates: int | Ints) -> Floats:
    """What a term must gain in Wang, Li and Leng's modified BIC.

    Among few candidates it pays no more than Akaike's price and Foster and George's 2 log p.
    """
    modified = np.log(rows) * np.log(np.log(np.maximum(candidates, 10)))
    return np.minimum(modified, 2 + 2 * np.log(candidates))


def bic(problem: LogisticProblem, state: State) -> float:
    """The terms at their price, and the links' degrees of freedom at Akaike's."""
    price = term_price(len(problem.outcome), len(problem.columns))
    counts = problem.inflation[:, problem.groups][state.directions != 0]
    links = 2 * state.links.freedom * counts.max(initial=problem.inflation.min())
    return float(problem.relaxed_deviance(state) + price * counts.sum() + links)


def noise_level(problem: LogisticProblem, expected: float) -> float:
    """The penalty that lets about so many idle terms into each index."""
    from scipy.special import ndtri

    share = min(expected / len(problem.sizes), 0.4)
    return float(-ndtri(share / 2) / np.sqrt(len(problem.outcome)))


def _curved_start(problem: LogisticProblem, state: State, part: int) -> State:
    """The state with one index restarted along the residuals' strongest curvature."""
    directions = state.directions.copy()
    directions[part] = 0
    without = problem.state(directions) if state.directions[part].any() else state
    working = problem.working(without)
    signal = working.residual * working.slopes[part]
    allowed = np.flatnonzero(np.isfinite(problem.prices[part, problem.groups]))
    x = problem.columns if len(allowed) == len(problem.columns) else problem.columns[allowed]
    bends = np.einsum("pn,pn,n->p", x, x, signal) - signal.sum()
    top = np.argsort(-np.abs(bends))[:_CANDIDATES]
    x = x[top]
    hessian = (x * signal) @ x.T - linalg.gram(x.T, problem.weights) * signal.mean()
    values, vectors = np.linalg.eigh(hessian)
    direction = vectors[:, np.abs(values).argmax()]
    direction[np.abs(direction) < 0.4 * np.abs(direction).max()] = 0
    # With a weak signal that eigenvector is mostly noise, and a single column starts better.
    states = []
    for start in (direction, *np.eye(len(top))[:_SINGLE_STARTS]):
        directions[part, allowed[top]] = start
        states.append(problem.state(directions, without.links.log_odds))
    return min(states, key=lambda one: bic(problem, one))


def middle_penalty(problem: LogisticProblem) -> float:
    return noise_level(problem, 0.2)


def first_state(
    problem: LogisticProblem, penalty: float, restarts: Sequence[int] = RESTARTS
) -> tuple[State, list[int]]:
    """From the linear start, or a curved one that does better: a line misses an even link.

    ``restarts`` are the indices to start again, in turn. Those that gained by it are returned too.
    """
    state, gained = problem.solve(problem.empty(), penalty, 8, 0.1), []
    for part in () if problem.linear else restarts:
        rival = problem.solve(_curved_start(problem, state, part), penalty, 6, 0.1)
        if bic(problem, rival) < bic(problem, state) - 2:
            state = rival
            gained.append(part)
    return state, gained


@dataclass(frozen=True, eq=False)
class Path:
    #: Largest first.
    penalties: Floats
    #: Penalties x 2 x columns, as in `State`.
    directions: Floats
    deviances: Floats
    bics: Floats
    #: The held-out deviance at each penalty, if rows were given for it.
    errors: Floats


def trace(
    problem: LogisticProblem,
    start: State,
    penalties: Floats | None = None,
    held_out: tuple[Sample, Floats] | None = None,
) -> Path:
    """Outwards from ``start`` at the `middle_penalty`, each solution starting its neighbour.

    ``held_out`` is other rows, and their supplement to the baseline.
    """
    middle = middle_penalty(problem)
    if penalties is None:
        # The largest empties both indices, whether they are entered as lines or already curved.
        prices = np.where(problem.prices > 0, problem.prices, np.inf)
        entering = problem.group_norms(problem.gradient(problem.working(problem.empty())))
        staying = problem.group_norms(problem.working(start).coefficients)
        largest = max(1.05 * (np.maximum(entering, staying) / prices).max(), 1.5 * middle)
        penalties = np.geomspace(largest, noise_level(problem, 6), N_PENALTIES)
    directions = np.zeros((len(penalties), *start.directions.shape))
    deviances, bics, errors = np.full((3, len(penalties)), np.nan)
    split = int(np.sum(penalties > middle))
    for steps in (range(split, len(penalties)), range(split - 1, -1, -1)):
        state, score = start, bic(problem, start)
        for step in steps:
            last, state = state, problem.solve(state, penalties[step], *ROUGH)
            score = score if state is last else bic(problem, state)
            directions[step], deviances[step] = state.directions, state.links.deviance
            bics[step] = score
            if held_out is not None:
                errors[step] = _held_out_deviance(problem, state, *held_out)
    return Path(penalties, directions, deviances, bics, errors)


def _held_out_deviance(
    problem: LogisticProblem, state: State, rows: Sample, supplement: Floats
) -> float:
    directions = problem.in_own_units(state.directions)
    indices = directions @ rows.confounders.T - (directions @ problem.centre)[:, None]
    effects, baseline = (state.links.evaluate(part, indices[part]) for part in (0, 1))
    log_odds = baseline[:, 0] + supplement @ state.links.supplement
    return quasi_deviance(
        log_odds + linalg.row_dot(rows.terms, effects), rows.outcome, rows.weights
    )
