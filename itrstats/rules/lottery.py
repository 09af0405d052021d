"""The best allocation by lot that keeps a budget for each arm, or a guardrail's limits too."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.rules.policy import Policy
from itrstats.sample import Arms

#: The doses that are mixed. The loss against any dose falls with the square of their spacing.
_DOSES = 33
#: What passing a limit costs, on the scale of the largest gain. It is paid only if no lottery
#: keeps the limits, as when the money does not pay for the reference.
_PENALTY = 1e6


def filled_in_turn(gains: Floats, budget: Floats) -> Floats:
    """For each row of mean ``gains``, the shares when the better arms fill their places first."""
    order, shares = np.argsort(-gains, axis=1, kind="stable"), np.empty(gains.shape)
    wanted = np.take_along_axis(budget * (gains > 0), order, 1)
    given = np.diff(np.minimum(wanted.cumsum(axis=1), 1), prepend=0)
    np.put_along_axis(shares, order, given, 1)
    return shares


def limited_lottery(policy: Policy, gains: Floats, harms: Floats, limits: Floats) -> Floats:
    """The mean terms, for each row of mean ``gains`` and of ``harms`` (rows x limits x terms).

    The policy's prices are by arm. All the rows' programs are solved as one, which is quicker.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    treatment, count = policy.treatment, len(gains)
    if isinstance(treatment, Arms):
        options = np.arange(treatment.count, dtype=float)
    else:
        options = np.r_[policy.reference, treatment.supported.grid(_DOSES)]
    terms = treatment.terms(options)
    worth, uses = gains @ terms.T, harms @ terms.T
    uses = np.concatenate([uses, np.tile(policy.uses(options).T, (count, 1, 1))], axis=1)
    limits = np.r_[limits, policy.caps]
    sizes = np.maximum(np.abs(uses).max(axis=(0, 2)), 1e-300)
    excess = np.broadcast_to(-np.eye(len(limits)), (count, len(limits), len(limits)))
    fines = np.full((count, len(limits)), _PENALTY)
    found = linprog(
        np.hstack([-worth / max(np.abs(worth).max(), 1e-300), fines]).ravel(),
        sparse.block_diag(list(np.concatenate([uses / sizes[:, None], excess], axis=2))),
        np.tile(np.minimum(limits, sizes) / sizes, count),
        sparse.kron(sparse.eye(count), np.r_[np.ones(len(options)), 0 * limits][None]),
        np.ones(count),
    )
    return found.x.reshape(count, -1)[:, : len(options)] @ terms
