"""Natural cubic splines, scaled so that a ridge penalty is a penalty on roughness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class SmoothTerms:
    """For each of several columns, the spline functions that a straight line lacks."""

    #: Columns x knots.
    knots: Floats
    #: Columns x (2 + knots) x (knots - 2): from 1, x and the knots' cubes to the functions.
    rotation: Floats

    @classmethod
    def learn(cls, x: Floats, n_knots: int = 8) -> SmoothTerms:
        """Place knots among the distinct values of each column, of which there are enough."""
        shares = np.linspace(0.01, 0.99, n_knots)
        knots = np.array([np.quantile(np.unique(column), shares) for column in x.T])
        knots = knots.reshape(-1, n_knots)
        # Quantiles alone leave the tails without a knot.
        knots = (knots + np.linspace(knots[:, 0], knots[:, -1], n_knots, axis=1)) / 2
        lines = np.stack([np.ones_like(knots), knots], axis=2)
        # Cubes whose coefficients are orthogonal to lines are linear beyond the outer knots.
        natural = np.linalg.svd(lines)[0][:, :, 2:]
        cubes = np.abs(knots[:, :, None] - knots[:, None, :]) ** 3
        values, vectors = np.linalg.eigh(natural.transpose(0, 2, 1) @ cubes @ natural)
        values = np.maximum(values, 1e-12 * values[:, -1:])
        smooth = natural @ vectors / np.sqrt(values)[:, None, :]
        raw = _raw_terms(x, knots)
        line, curves = raw[:, :, :2], raw[:, :, 2:] @ smooth
        across = line.transpose(0, 2, 1)
        trend = np.linalg.solve(across @ line, across @ curves)
        size = np.sqrt(((curves - line @ trend) ** 2).sum(axis=(1, 2)) / len(x))
        return cls(knots, np.concatenate([-trend, smooth], axis=1) / size[:, None, None])

    def __call__(self, x: Floats) -> Floats:
        """The functions at ``x``, a column's side by side."""
        terms = _raw_terms(x, self.knots) @ self.rotation
        return terms.transpose(1, 0, 2).reshape(len(x), -1)


def _raw_terms(x: Floats, knots: Floats) -> Floats:
    terms = np.empty((x.shape[1], 2 + knots.shape[1], len(x)))
    terms[:, 0], terms[:, 1] = 1.0, x.T
    distance = np.abs(terms[:, 1:2] - knots[:, :, None])
    terms[:, 2:] = distance * distance * distance
    return terms.transpose(0, 2, 1)
