"""The penalized least squares on orthonormal blocks, solved on a working set that only grows."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.methods.spas import _backfit
from itrstats.models.components import TermBasis
from itrstats.sample import Sample

_NEW_TERMS = 10
_CHUNK = 500_000


def _orthonormal(blocks: Floats, sizes: Floats) -> Floats:
    """Rotate each block's rows; what is negligible beside its ``sizes`` becomes rows of zeros."""
    values, vectors = np.linalg.eigh(blocks @ blocks.transpose(0, 2, 1))
    kept = values > 1e-8 * sizes[:, None]
    scaled = vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None, :]
    return scaled.transpose(0, 2, 1) @ blocks


def _squares(blocks: Floats) -> Floats:
    return np.einsum("tkn,tkn->t", blocks, blocks)


class AdditiveProblem:
    """Rows are multiplied by their weights' roots, and the outcome has unit variance."""

    def __init__(self, sample: Sample, terms: list[TermBasis], df: int) -> None:
        root = np.sqrt(sample.weights / sample.weights.sum())
        self.level = linalg.mean(sample.outcome, sample.weights)
        self.scale = max(float(np.linalg.norm((sample.outcome - self.level) * root)), 1e-300)
        self.response = (sample.outcome - self.level) * root / self.scale
        centre, whitener = linalg.whiten(sample.terms, sample.weights)
        arms = ((sample.terms - centre) @ whitener).T
        self.treatment = _orthonormal((arms * root)[None], np.ones(1))[0]
        width, extra = sample.x.shape[1], sample.adjust.shape[1]
        #: Which terms may interact: the ``adjust`` columns may not.
        self.modifiable = np.array([term.columns[0] < width for term in terms])
        sizes = np.array([term(sample.confounders[:1]).shape[1] for term in terms])
        self.middles = sizes * 1
        self.sizes = sizes * (1 + len(arms) * self.modifiable)
        self.starts = np.r_[0, np.cumsum(self.sizes)]
        self._sample, self._expansions, self._root, self._arms = sample, terms, root, arms
        # Single precision is enough to tell which terms to admit, and these are most of the memory.
        self._screen = self.columns(np.arange(len(terms)), np.float32)
        # A term of more functions catches more noise.
        self.prices = np.sqrt(sizes / df) * (self.modifiable | (extra > len(sample) / 20))
        self._owner = np.repeat(np.arange(len(terms)), self.sizes)
        self._crossed = np.arange(self.starts[-1]) >= (self.starts[:-1] + self.middles)[self._owner]
        #: The working set: its terms, its columns with the treatment's first, and their Gram.
        self.terms = np.empty(0, np.intp)
        self.design = self.treatment.copy()
        self.gram = self.design @ self.design.T
        self.moments = self.design @ self.response
        self.coefficients = np.zeros(len(self.design))
        self.admit(np.flatnonzero(self.prices == 0))

    def columns(self, terms: Ints, precision: type = np.float64) -> Floats:
        """Functions x n, term after term."""
        starts, rows = np.r_[0, np.cumsum(self.sizes[terms])], len(self._root)
        columns: Floats = np.empty((starts[-1], rows), precision)
        for size in np.unique(self.middles[terms]):
            alike = np.flatnonzero(self.middles[terms] == size)
            step = max(_CHUNK // (size * len(self._arms) * rows), 1)
            for part in np.split(alike, range(step, len(alike), step)):
                for k, block in zip(part, self._blocks(terms[part]), strict=True):
                    columns[starts[k] : starts[k + 1]] = block[: self.sizes[terms[k]]]
        return columns

    def pulls(self) -> tuple[Floats, Floats]:
        """The `norms` of every column's product with the residual."""
        residual = self.response - self.coefficients @ self.design
        return self.norms(self._screen @ residual.astype(np.float32))

    def _blocks(self, numbers: Ints) -> Floats:
        sample, terms, root, arms = self._sample, self._expansions, self._root, self._arms
        raw = np.array([terms[number](sample.confounders).T for number in numbers]) * root
        main = _orthonormal(raw - (raw @ root)[..., None] * root, _squares(raw))
        crossed = (main[:, None] * arms[None, :, None]).reshape(len(main), -1, len(root))
        size = _squares(crossed)
        # An interaction is only what its two main effects cannot express.
        fixed = np.vstack([root, self.treatment])
        apart = _orthonormal(main - main @ fixed.T @ fixed, np.ones(len(main)))
        crossed -= crossed @ fixed.T @ fixed
        crossed -= crossed @ apart.transpose(0, 2, 1) @ apart
        return np.concatenate([main, _orthonormal(crossed, size)], axis=1)

    def places(self, terms: Ints) -> Ints:
        ranges = [np.arange(self.starts[term], self.starts[term + 1]) for term in terms]
        return np.concatenate([np.empty(0, np.intp), *ranges])

    def admit(self, terms: Ints) -> None:
        new = self.columns(terms)
        across = self.design @ new.T
        self.gram = np.block([[self.gram, across], [across.T, new @ new.T]])
        # In place, since a copy would double the working set's memory. Nothing holds a view of it.
        before = len(self.design)
        self.design.resize((before + len(new), new.shape[1]), refcheck=False)
        self.design[before:] = new
        self.terms = np.r_[self.terms, terms]
        self.moments = np.r_[self.moments, new @ self.response]
        self.coefficients = np.r_[self.coefficients, np.zeros(len(new))]

    def norms(self, values: Floats, places: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Each term's main and interaction norms, from values for some of the columns."""
        cells = 2 * self._owner[places] + self._crossed[places]
        squares = np.bincount(cells, values**2, 2 * len(self.sizes))
        return np.sqrt(squares[0::2]), np.sqrt(squares[1::2])

    def solution(self) -> tuple[Floats, Floats]:
        return self.norms(self.coefficients[len(self.treatment) :], self.places(self.terms))

    def solve(self, first: float, second: float, tolerance: float = 1e-5) -> bool:
        """From the last solution. Only terms that break the optimality conditions are admitted."""
        arms = len(self.treatment)
        while True:
            starts = (arms + np.r_[0, np.cumsum(self.sizes[self.terms])]).astype(np.intp)
            settled = _backfit.backfit(
                self.gram,
                self.moments - self.gram @ self.coefficients,
                self.coefficients,
                starts,
                starts[:-1] + self.middles[self.terms],
                self.prices[self.terms],
                first,
                second,
                tolerance,
                20_000,
            )
            main, crossed = self.pulls()
            excess = (
                np.hypot(main, np.maximum(crossed - second * self.prices, 0)) - first * self.prices
            )
            excess[self.terms] = 0
            worst = np.argsort(-excess)[:_NEW_TERMS]
            if excess[worst[0]] <= 0:
                return settled
            self.admit(worst[excess[worst] > 0])
