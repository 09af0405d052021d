"""An effect that depends on the covariates through linear indices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError
from itrstats.models.base import EffectModel
from itrstats.models.links import Constant, Link
from itrstats.sample import Arms, Sample


@dataclass(frozen=True, eq=False)
class IndexModel(EffectModel):
    """``link(standard indices)``, with the indices that the user sees as a view of those."""

    centre: Floats
    #: p x d, giving the indices that the link takes.
    directions: Floats
    link: Link
    #: p x d: the same span, as reported.
    basis: Floats
    #: Where the reported indices are zero.
    origin: Floats
    anchored: bool = False
    #: For each of several indices, the column that is in it and in no other.
    pivots: tuple[int, ...] = ()

    @property
    def active(self) -> Bools:
        return (self.directions != 0).any(axis=1)

    @property
    def index_basis(self) -> Floats:
        return self.basis

    def aligned_basis(self, refit: EffectModel, sample: Sample) -> Floats:
        basis = refit.index_basis
        if basis.shape != self.basis.shape:
            raise ValueError("the refit found another number of indices")
        if self.anchored:
            return basis
        if self.pivots:
            basis = basis @ np.linalg.inv(basis[list(self.pivots)])
            basis[list(self.pivots)] = np.eye(len(self.pivots))
        index = sample.x @ basis
        agrees = sample.weights @ (
            (index - linalg.mean(index, sample.weights)) * (sample.x @ self.basis)
        )
        return basis * np.where(agrees < 0, -1, 1) / linalg.spread(index, sample.weights)

    def index(self, x: Floats) -> Floats:
        return (x - self.origin) @ self.basis

    def effects(self, x: Floats) -> Floats:
        return self.link((x - self.centre) @ self.directions)

    def predict(self, x: Floats) -> Floats:
        """As a learner's fit, when the link is that of a mean outcome."""
        return self.effects(x)


def constant_model(width: int, effects: Floats) -> IndexModel:
    """The same effects for everyone, whatever their ``width`` covariates."""
    centre, nothing = np.zeros(width), np.empty((width, 0))
    return IndexModel(centre, nothing, Constant(effects), nothing, centre)


def overall_effect(sample: Sample, effects: Floats) -> Floats:
    """One number for each row: its effect averaged over the arms, or over the range of doses."""
    treatment = sample.treatment
    if isinstance(treatment, Arms):
        return effects.mean(axis=1)
    return effects @ treatment.terms(np.linspace(treatment.low, treatment.high, 21)).mean(axis=0)


def report_indices(
    sample: Sample,
    centre: Floats,
    directions: Floats,
    link: Link,
    covariance: Floats | None,
    anchor: tuple[int, ...] | None,
) -> tuple[IndexModel, Floats | None]:
    """Scale and sign the indices as the manual promises, and carry their covariance along.

    Several indices are only known up to their span. Each is given a column that the others lack.
    """
    standard = (sample.x - centre) @ directions
    effect = overall_effect(sample, link(standard))
    pivots = anchor
    if anchor is None and directions.shape[1] > 1:
        pivots = _pivots(sample, directions, standard, effect)
    basis = directions
    if pivots is not None:
        basis, jacobian = _anchored(directions, pivots)
        if covariance is not None:
            covariance = _carry(jacobian, covariance)
    if anchor is not None:
        return IndexModel(centre, directions, link, basis, 0 * centre, True, anchor), covariance
    index = (sample.x - centre) @ basis
    rises = (sample.weights * (effect - linalg.mean(effect, sample.weights))) @ index
    factor = np.where(rises < 0, -1.0, 1.0) / linalg.spread(index, sample.weights)
    basis = basis * factor
    if covariance is not None:
        stretch = np.repeat(factor, len(basis))
        covariance = _on_unit_spread(sample, basis, covariance * np.outer(stretch, stretch))
    return IndexModel(centre, directions, link, basis, centre, False, pivots or ()), covariance


def _carry(jacobian: Floats, covariance: Floats) -> Floats:
    used = np.flatnonzero(np.diagonal(covariance) != 0)
    return jacobian[:, used] @ covariance[np.ix_(used, used)] @ jacobian[:, used].T


def _pivots(
    sample: Sample, directions: Floats, standard: Floats, effect: Floats
) -> tuple[int, ...]:
    """The columns that best tell the indices apart, the strongest index's first."""
    from scipy.linalg import qr

    # An orthonormal basis of the span, so that the choice depends on the span alone.
    span = np.linalg.qr(directions * linalg.spread(sample.x, sample.weights)[:, None])[0]
    pivots = qr(span.T, pivoting=True, mode="r")[1][: directions.shape[1]]
    strengths = []
    for index in (standard @ np.linalg.inv(directions[pivots])).T:
        scaled = (index - index.mean()) / index.std()
        powers = np.vander(scaled, 3)
        fitted = powers @ linalg.least_squares(powers, effect, sample.weights)
        strengths.append(linalg.spread(fitted, sample.weights))
    return tuple(int(pivots[k]) for k in np.argsort(strengths)[::-1])


def _anchored(directions: Floats, anchor: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The basis whose anchor rows are the identity, and its derivative."""
    count, dimension = directions.shape
    if len(anchor) != dimension:
        raise DataError(
            f"anchor names {len(anchor)} column(s), and the fit has {dimension} index(es). "
            "Name one column for each index, or leave anchor out."
        )
    rows = list(anchor)
    if np.linalg.matrix_rank(directions[rows]) < dimension:
        raise DataError(
            "The anchor is not part of the fitted index, so its coefficient cannot be 1. "
            "Anchor another column, or leave anchor out."
        )
    change = np.linalg.inv(directions[rows])
    basis = directions @ change
    basis[rows] = np.eye(dimension)
    return basis, np.kron(change.T, np.eye(count) - basis @ np.eye(count)[rows])


def _on_unit_spread(sample: Sample, basis: Floats, covariance: Floats) -> Floats:
    """The covariance once each index is held to a standard deviation of 1, itself estimated."""
    count, dimension = basis.shape
    used = np.flatnonzero(basis.any(axis=1))
    share = sample.weights / sample.weights.sum()
    x = sample.x[:, used] - linalg.mean(sample.x[:, used], share)
    moments = linalg.gram(x, share)
    places = (np.arange(dimension)[:, None] * count + used).ravel()
    inner = covariance if len(covariance) == len(places) else covariance[np.ix_(places, places)]
    jacobian, radial = np.zeros((2, len(places), len(places)))
    for k, column in enumerate(basis[used].T):
        block = slice(k * len(used), (k + 1) * len(used))
        pull = moments @ column
        tangent = np.eye(len(used)) - np.outer(column, pull) / (column @ pull)
        jacobian[block, block] = tangent
        # Error across the direction shortens it, to second order. For a coefficient that
        # dominates its index, that and the estimated spread are all the error there is.
        across = moments @ tangent @ inner[block, block] @ tangent.T
        turned = min(np.trace(across) ** 2 / 4 + np.sum(across * across.T) / 2, 1.0)
        squares = (x @ column) ** 2
        spread = sample.sandwich((share * (squares - share @ squares) / 2)[:, None])
        radial[block, block] = np.outer(column, column) * (turned + spread[0, 0])
    result = np.zeros((count * dimension, count * dimension))
    result[np.ix_(places, places)] = jacobian @ inner @ jacobian.T + radial
    return result
