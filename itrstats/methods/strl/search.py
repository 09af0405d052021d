"""The stochastic search: several chains, and the best tree of each size that they visit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import each, stretches
from itrstats.methods.strl._chain import Chain
from itrstats.methods.strl.variables import Variable
from itrstats.nuisance.study import Settings

DEEPEST = 6
#: Weights are counted in these parts of a row, so that log gamma can be looked up.
_PARTS = 16
#: A quick search sees this many rows, or as many more as give the smallest leaf `_LEAF_ROWS`.
#: That finds a true tree, but follows a curved boundary less closely, so only refits are quick.
_SEARCHED, _LEAF_ROWS = 1000, 10


@dataclass(frozen=True)
class Fork:
    """A split by one of a variable's rules. None stands for a leaf."""

    variable: int
    rule: int
    left: Fork | None = None
    right: Fork | None = None


def from_heap(heap: Ints, node: int = 1) -> Fork | None:
    variable, rule = heap[:, node].tolist()
    if variable < 0:
        return None
    return Fork(variable, rule, from_heap(heap, 2 * node), from_heap(heap, 2 * node + 1))


def chain_maker(
    variables: Sequence[Variable],
    gains: Floats,
    weights: Floats,
    max_depth: int,
    min_leaf: int,
    splits: float,
    quick: bool = False,
) -> Callable[[int], Chain]:
    """A function from a seed to a chain, whose labels are the arms of greatest gain."""
    from scipy.special import gammaln

    # The rows' order is pseudo-random, so the first ones are a fair subsample.
    enough = max(_SEARCHED, _LEAF_ROWS * len(gains) // min_leaf)
    count = min(enough, len(gains)) if quick else len(gains)
    gains, weights, min_leaf = gains[:count], weights[:count], min_leaf * count // len(gains)
    codes = np.array([variable.codes[:count] for variable in variables], np.uint8)
    parts = np.rint(_PARTS * weights / weights.mean()).astype(np.intc)
    mass, arms = np.arange(parts.sum() + 1) / _PARTS, gains.shape[1]
    return partial(
        Chain,
        codes,
        np.array([variable.nominal for variable in variables], np.uint8),
        np.array([variable.rules for variable in variables], np.intc),
        np.argsort(codes, axis=1, kind="stable").astype(np.intc),
        np.array([np.r_[0, np.bincount(row, minlength=256).cumsum()] for row in codes], np.intc),
        gains.argmax(axis=1).astype(np.intc),
        parts,
        np.ascontiguousarray(gains * weights[:, None]),
        gammaln(1 + mass),
        gammaln(arms + mass),
        max_depth,
        min_leaf,
        splits,
    )


def _run(shared: tuple[Callable[[int], Chain], int], seed: int) -> tuple[Floats, Ints]:
    make, iterations = shared
    best = np.full(2**DEEPEST + 1, -np.inf)
    heaps = np.zeros((len(best), 2, 2 << DEEPEST), np.intc)
    chain = make(seed)
    for run in stretches(iterations):
        chain.run(run.stop - run.start, best, heaps)
    return best, heaps


def search(
    make: Callable[[int], Chain], chains: int, iterations: int, settings: Settings
) -> list[Fork | None]:
    seeds = np.random.SeedSequence(settings.seed).generate_state(chains, np.uint64).tolist()
    runs = list(each(_run, (make, iterations), seeds, n_jobs=settings.n_jobs, name="tree search"))
    values = np.array([best for best, _ in runs])
    sizes = np.flatnonzero(np.isfinite(values).any(axis=0))
    return [from_heap(runs[values[:, size].round(8).argmax()][1][size]) for size in sizes]
