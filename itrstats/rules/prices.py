"""Limits on what a rule uses, kept by charging a price for each: the linear program's dual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.hashing import mix

#: At some prices: the mean gain of the best choices, and how much of each limited thing they use.
Response = Callable[[Floats], tuple[float, Floats]]

#: As a share of the gains' size, how far a lot can move a gain. It costs at most that share of the
#: gain, and is well above the least tolerance of SciPy's linear programs.
LOT, _EXACT = 1e-3, 1e-10
_ROUNDS = 60
#: The steps towards the limits, of which each is shorter than the last; and the further ones, each
#: twice as long as the last, that may be needed to come back within them.
_STEPS, _RETREATS = 4, 10
#: A price this many times the first guess stands for an infinite one.
_DEAREST = 2.0**14
#: With more kinds of people than this, the one that does not fit is typically under 2% of them.
#: Kinds that have fewer people on average are as good as individuals.
FEW_KINDS, KIND_SIZE = 50, 10
#: Up to this many ways to give the kinds their options are all tried, in a few milliseconds.
_ALL_TRIED = 2**16


def lots(x: Floats) -> Floats:
    """A number from 0 to 1 for each row, as good as random, that depends only on its covariates."""
    # Single precision hides the rounding by which a batch can differ from a lone row.
    bits = (x + 0.0).astype(np.float32).view(np.uint32)
    keys = mix(np.arange(x.shape[1])) | np.uint64(1)
    return (mix(bits.astype(np.uint64) @ keys) >> np.uint64(11)) / 2.0**53


def nudges(drawn: Floats, count: int) -> Floats:
    """From the `lots`, independent numbers from -1 to 0 for each of the treatment's terms."""
    seeds = (drawn * 2.0**53).astype(np.uint64)[:, None] + np.arange(count, dtype=np.uint64)
    return (mix(seeds) >> np.uint64(11)) / -(2.0**53)


def shadow_prices(respond: Response, caps: Floats, guess: Floats) -> Floats:
    """Prices at which no use passes its cap, and that lose least. ``guess`` gives their size.

    If a cap cannot be kept, its price is as good as infinite.
    """
    gain, used = respond(np.zeros(len(caps)))
    if (used <= caps).all():
        return np.zeros(len(caps))
    if len(caps) > 1:
        return _cutting_planes(respond, caps, guess, gain, used)
    low, high = 0 * guess, guess
    while respond(high)[1] > caps:
        if high >= _DEAREST * guess:
            return high
        low, high = high, 4 * high
    # Finely enough to tell a million people's lots apart.
    while high - low > LOT * 1e-6 * (high + guess):
        middle = (low + high) / 2
        low, high = (middle, high) if respond(middle)[1] > caps else (low, middle)
    return high


def _cutting_planes(
    respond: Response, caps: Floats, guess: Floats, gain: float, used: Floats
) -> Floats:
    """Kelley's method: price the best mixture of the rules found so far, and add the response.

    The best mixture splits a few rows between arms, so whole rows may pass a cap at its prices.
    Then it aims lower. Raising one price alone would only drive people to the other harms.
    """
    from scipy.optimize import linprog

    scale = max(abs(gain), np.abs(used * guess).max(), 1e-300)
    gains, uses, bounds = [gain / scale], [used * guess / scale], caps * guess / scale
    margin, ceiling, best, prices = np.zeros(len(caps)), np.inf, -np.inf, None
    for _ in range(_ROUNDS * len(caps)):
        mixture = linprog(
            np.r_[np.negative(gains), np.full(len(caps), _DEAREST)],
            np.hstack([np.transpose(uses), -np.eye(len(caps))]),
            bounds - margin,
            np.r_[np.ones(len(gains)), 0 * caps][None],
            [1.0],
            options={"primal_feasibility_tolerance": _EXACT, "dual_feasibility_tolerance": _EXACT},
        )
        if not mixture.success:
            break
        trial = np.maximum(-mixture.ineqlin.marginals, 0)
        gain, used = respond(trial * guess)
        gains.append(gain / scale)
        uses.append(used * guess / scale)
        excess = uses[-1] - bounds
        ceiling = min(ceiling, gains[-1] - trial @ excess)
        if (within := (used <= caps).all()) and gains[-1] > best:
            best, prices = gains[-1], trial * guess
        settled = gains[-1] - trial @ (excess + margin) + mixture.fun < 10 * _EXACT
        if ceiling - best < LOT or (settled and (within or mixture.x[-len(caps) :].any())):
            break
        if settled:
            margin = np.where(excess > 0, 2 * margin + excess, margin)
    return _DEAREST * guess if prices is None else prices


def filled(gains: Floats, uses: Floats, chosen: Ints, caps: Floats) -> Ints:
    """Better choices for a few large groups, which prices alone leave well short of the caps.

    ``gains`` are groups x options, and ``uses`` has such a table for each cap. If there are too
    many choices to try them all, the best change of one or two groups' options that keeps the caps
    is made, until there is none.
    """
    count, width = gains.shape
    if width**count <= _ALL_TRIED:
        totals = np.zeros((1 + len(caps), 1))
        for own in np.array([gains, *uses]).swapaxes(0, 1):
            totals = (totals[:, :, None] + own[:, None]).reshape(len(totals), -1)
        worth = np.where((caps >= totals[1:].T).all(axis=1), totals[0], -np.inf)
        if worth.max() > gains[np.arange(count), chosen].sum() + LOT * np.abs(gains).max():
            return np.array(np.unravel_index(worth.argmax(), (width,) * count))
        return chosen
    chosen, (groups, options) = chosen.copy(), np.indices(gains.shape).reshape(2, -1)
    every = np.arange(len(chosen))
    # A change that is paired with itself stands for that change alone.
    twice = groups[:, None] != groups
    allowed = twice | np.eye(len(groups), dtype=bool)
    for _ in range(gains.size):
        better = (gains - gains[every, chosen, None]).ravel()
        fits = allowed.copy()
        for use, cap in zip(uses, caps, strict=True):
            more = (use - use[every, chosen, None]).ravel()
            fits &= more[:, None] + twice * more <= cap - use[every, chosen].sum()
        worth = np.where(fits, better[:, None] + twice * better, 0)
        if worth.max() <= LOT * np.abs(gains).max():
            break
        pair = list(np.unravel_index(worth.argmax(), worth.shape))
        chosen[groups[pair]] = options[pair]
    return chosen


def calibrated_caps(
    trial: Callable[[Floats], tuple[Floats, Floats]], limits: Floats
) -> Floats | None:
    """The caps on predicted use at which the use that is shown meets the limits; or None.

    ``trial`` gives both for the rule that keeps some caps: first the shown, then the predicted.
    Its last call is with the caps that are returned.
    """
    caps = np.full(len(limits), np.inf)
    for step in range(_STEPS + _RETREATS):
        shown, used = trial(caps)
        within = shown <= limits
        if within.all() and (step == 0 or step >= _STEPS):
            return caps
        # Where the predictions show only a part of the harm, so much of the excess is theirs.
        share = np.divide(used, shown, out=np.ones(len(caps)), where=(used > 0) & (shown > used))
        move = (limits - shown) * share
        if step < _STEPS:
            caps = used + move / np.where(within & (used < caps), 1, max(step, 1))
        else:
            caps = np.where(within, caps, np.minimum(used, caps) + move * 2.0 ** (step - _STEPS))
    return None


@dataclass(frozen=True, eq=False)
class Guardrail:
    """Limits on other outcomes' harm. It holds no rows.

    It reads *stakes*: the effects, then those on each harm, and last each row's lot.
    """

    #: The most mean harm that may be done.
    limits: Floats
    #: The most mean harm that may be predicted, and the price of a unit of each.
    caps: Floats
    prices: Floats
    #: The size of the effects, by which the lots are scaled.
    size: float
    #: Whether no price keeps the limits, so that everyone gets the reference.
    closed: bool = False
    #: Only if there are few kinds of people: the lot and the arm of each kind that gets another
    #: arm than the prices give it, so as to use what they leave.
    exceptions: Floats | None = None

    def split(self, stakes: Floats) -> tuple[Floats, Floats]:
        """The effects, and the harms as limits x rows x terms."""
        parts = np.array(np.split(stakes[:, :-1], 1 + len(self.caps), axis=1))
        return parts[0], parts[1:]

    def charged(self, stakes: Floats) -> Floats:
        """The effects less the price of their harm. The lots break ties."""
        effects, harms = self.split(stakes)
        if self.closed:
            return 0 * effects
        if not self.prices.any():
            return effects
        return effects - np.tensordot(self.prices, harms, 1) + self.nudges(stakes)

    def nudges(self, stakes: Floats) -> Floats:
        width = (stakes.shape[1] - 1) // (1 + len(self.caps))
        return LOT * self.size * nudges(stakes[:, -1], width)

    def excepted(self, stakes: Floats, chosen: Floats) -> Floats:
        for lot, arm in () if self.exceptions is None else self.exceptions:
            chosen = np.where((stakes[:, -1] == lot) & ~np.isnan(chosen), arm, chosen)
        return chosen
