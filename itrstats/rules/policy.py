"""From effects to the treatment that each person should get."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.rules.knapsack import Upgrades, served
from itrstats.rules.prices import Guardrail, filled, shadow_prices
from itrstats.rules.transport import placed
from itrstats.sample import Arms, Dose, Treatment
from itrstats.sample.blocks import crossed

#: So that rounding does not take the thirtieth place from a budget of 0.3 for a hundred.
_SLACK = 1 + 1e-12
#: Choosing the best share of m people, and not of all, loses about 1 / m of what ranking gains.
_FEWEST_RANKED = 20


def best_treatment(treatment: Treatment, gains: Floats) -> Floats:
    """The arm's code, or the dose within the supported range, of largest ``terms @ gains``."""
    if isinstance(treatment, Arms):
        return np.column_stack([np.zeros(len(gains)), gains]).argmax(axis=1)
    treatment = treatment.supported
    # The reference comes first, so that it wins a tie.
    fixed = np.r_[treatment.nearest(np.array([treatment.reference])), treatment.grid(2)]
    worth = gains @ treatment.terms(fixed).T
    best, most = fixed[worth.argmax(axis=1)], worth.max(axis=1)
    for start, end in treatment.pieces:
        for doses in _turning_points(treatment, gains, start, end).T:
            worth = linalg.row_dot(treatment.terms(doses), gains)
            best, most = np.where(worth > most, doses, best), np.maximum(worth, most)
    return best


def _turning_points(dose: Dose, gains: Floats, start: float, end: float) -> Floats:
    """The roots of each row's derivative on a piece, as the eigenvalues of its companion matrix."""
    size = dose.degree - 1
    if size == 0:
        return np.empty((len(gains), 0))
    # Each term is a polynomial on the piece, which its values at a few points determine.
    nodes = np.polynomial.chebyshev.chebpts1(dose.degree + 1)
    middle, half = (start + end) / 2, (end - start) / 2
    powers = np.linalg.solve(np.vander(nodes, increasing=True), dose.terms(middle + half * nodes))
    derivative = gains @ powers[1:].T * np.arange(1, dose.degree + 1)
    floor = 1e-12 * np.abs(derivative).max(axis=1, keepdims=True) + 1e-300
    leading = np.where(np.abs(derivative[:, -1:]) < floor, floor, derivative[:, -1:])
    companion = np.tile(np.eye(size, k=-1), (len(gains), 1, 1))
    companion[:, :, -1] = -derivative[:, :-1] / leading
    roots = companion[:, 0] if size == 1 else np.linalg.eigvals(companion).real
    return np.clip(middle + half * roots, start, end)


@dataclass(frozen=True, eq=False)
class Policy:
    """How effects become decisions."""

    treatment: Treatment
    #: 1 if a larger outcome is better, else -1.
    sign: int
    #: In the outcome's units, for each term (and, with two axes, for each row).
    cost: Floats | float = 0.0
    #: The largest share of the rows that may get anything but the reference; or, for each term,
    #: the largest that may get its arm.
    budget: Floats | float | None = None
    #: For each arm (and, with two axes, each row); and the most to spend on a person, on average.
    price: Floats | None = None
    spend: float | None = None
    #: For each row, the group that must share one treatment.
    groups: Ints | None = None
    #: With one, `decide` takes a model's stakes in place of its effects.
    guardrail: Guardrail | None = None
    #: For each row, the set of rows that keeps the budget or the spend among themselves.
    regions: Ints | None = None

    @property
    def limited(self) -> bool:
        return self.budget is not None or self.spend is not None

    @property
    def by_arm(self) -> bool:
        """Whether each arm has a budget of its own."""
        return isinstance(self.budget, np.ndarray)

    def decide(self, effects: Floats, weights: Floats | None = None) -> Floats:
        """Each row's treatment; NaN where its effects are unknown."""
        rail = self.guardrail
        gains = self.sign * (effects if rail is None else rail.charged(effects)) - self.cost
        weights = np.ones(len(gains)) if weights is None else weights
        chosen = self._decide(*self._by_group(gains, weights))
        chosen = chosen if self.groups is None else chosen[self.groups]
        return chosen if rail is None else rail.excepted(effects, chosen)

    def _by_group(self, gains: Floats, weights: Floats) -> tuple[Floats, Floats, Floats | None]:
        """The gains, weights and prices of whatever gets one treatment: the groups, or the rows."""
        if (groups := self.groups) is None:
            return gains, weights, self.price
        count, known = groups.max(initial=-1) + 1, ~np.isnan(gains).any(axis=1)

        def means(values: Floats, say: Floats) -> Floats:
            totals = linalg.summing(groups, count, say) @ np.nan_to_num(values)
            with np.errstate(invalid="ignore"):
                return totals / np.bincount(groups, say, count)[:, None]

        price = (
            self.price if self.price is None or self.price.ndim < 2 else means(self.price, weights)
        )
        return means(gains, weights * known), np.bincount(groups, weights, count), price

    def priced(self, stakes: Floats, weights: Floats) -> Policy:
        """With the prices that keep these rows' predicted harms within the guardrail's caps."""
        if (rail := self.guardrail) is None or rail.closed:
            return self
        if rail.exceptions is not None:
            _, first, kinds = np.unique(stakes[:, -1], return_index=True, return_inverse=True)
            stakes, weights = stakes[first], np.bincount(kinds, weights)
        effects, harms = rail.split(stakes)
        columns = np.hstack([self.sign * effects - self.cost, rail.nudges(stakes), *harms])
        columns, weights, price = self._by_group(columns, weights)
        # A group none of whose rows is here has no means.
        gains, drawn, *rest = np.split(np.nan_to_num(columns), 2 + len(harms), axis=1)
        harms, shares = np.array(rest), (weights / weights.sum())[:, None]
        flat, lotted = harms.reshape(len(harms), -1), (gains + self.sign * drawn).ravel()

        def choose(prices: Floats) -> Floats:
            charge = (prices @ flat).reshape(gains.shape) - drawn * prices.any()
            return self._decide(gains - self.sign * charge, weights, price)

        def respond(prices: Floats) -> tuple[float, Floats]:
            terms = (self.treatment.terms(choose(prices)) * shares).ravel()
            return float(lotted @ terms), flat @ terms

        guess = rail.size / np.maximum(np.sqrt((flat**2).mean(axis=1)), 1e-150)
        rail = replace(rail, prices=shadow_prices(respond, rail.caps, guess))
        if rail.exceptions is not None:
            chosen = choose(rail.prices).astype(np.intp)
            tables = np.pad(np.array([gains, *harms]) * shares, ((0, 0), (0, 0), (1, 0)))
            best = filled(tables[0], tables[1:], chosen, rail.caps)
            rail = replace(rail, exceptions=np.column_stack([stakes[:, -1], best])[best != chosen])
        return replace(self, guardrail=rail)

    def _decide(
        self, gains: Floats, weights: Floats, price: Floats | None, spare: Floats | None = None
    ) -> Floats:
        """For the groups, or the rows. ``spare`` is added to the `room`."""
        if not self.limited:
            return linalg.on_complete_rows(lambda some: best_treatment(self.treatment, some), gains)
        unknown, regions = np.isnan(gains.sum(axis=1)), self.regions_of(len(gains))
        known = ~unknown if unknown.any() else slice(None)
        chosen, gains, weights = np.full(len(gains), np.nan), gains[known], weights[known]
        regions, count = regions[known], regions.max(initial=0) + 1
        room = self.room(np.bincount(regions, weights, count))
        room = room if spare is None else room + spare[:count]
        if price is not None:
            own = np.broadcast_to(price, (len(chosen), price.shape[-1]))[known]
            upgrades = Upgrades.of(gains, own, weights)
            if self.regions is None:
                chosen[known] = upgrades.within(room.item())[0]
            else:
                least = np.bincount(regions, weights * own.min(axis=1), count)
                chosen[known] = upgrades.within_each(regions, room[:, 0] * _SLACK - least)
        elif self.by_arm:
            chosen[known] = placed(gains, weights, regions, room * _SLACK)[0]
        else:
            best = best_treatment(self.treatment, gains)
            met = served(self._worth(best, gains), weights, regions, room[:, 0] * _SLACK)
            chosen[known] = np.where(met, best, self.reference)
        return chosen

    def regions_of(self, count: int) -> Ints:
        """The region of each of the ``count`` groups, or rows, that get one treatment."""
        if self.regions is not None and self.groups is None:
            return self.regions
        regions = np.zeros(count, np.intp)
        if self.regions is not None:
            regions[self.groups] = self.regions
        return regions

    @property
    def caps(self) -> Floats:
        """The most of each limited thing, for a person on average: places by arm, or money."""
        cap = self.budget if self.spend is None else self.spend
        return np.atleast_1d([] if cap is None else cap).astype(float)

    def room(self, people: Floats) -> Floats:
        """What regions with so many people may use, as regions x caps."""
        return people[:, None] * self.caps

    def uses(self, chosen: Floats) -> Floats:
        """What each row's treatment takes of each of the `caps`."""
        if (price := self.price) is not None:
            prices = np.broadcast_to(price, (len(chosen), price.shape[-1]))
            return np.take_along_axis(prices, chosen.astype(np.intp)[:, None], 1)
        if self.by_arm:
            return self.treatment.terms(chosen)
        return np.tile((chosen != self.reference)[:, None], len(self.caps)).astype(float)

    def ranks_apart(self, folds: Ints) -> bool:
        """Whether `decide_apart` applies, and leaves most rows enough others to be ranked among."""
        if not self.limited or self.guardrail is not None or self.groups is not None:
            return False
        if self.regions is None:
            return True
        cells = crossed([self.regions, folds])
        return bool(np.median(np.bincount(cells)[cells]) >= _FEWEST_RANKED)

    def decide_apart(self, effects: Floats, weights: Floats, folds: Ints) -> Floats:
        """`decide`, with each fold's rows ranked only against each other.

        A refit's predictions are low just where its own fold's effects are high, so ranked
        together the worst fold would come first. What is too little for one more person passes
        to the next fold, so that rounding down costs no more than it does once.
        """
        gains, chosen = self.sign * effects - self.cost, np.empty(len(effects))
        regions = self.regions_of(len(effects))
        count = regions.max() + 1
        spare = np.zeros((count, len(self.caps)))
        for fold in np.unique(folds):
            rows, own = folds == fold, self.for_rows(folds == fold)
            say = weights[rows]
            chosen[rows] = own._decide(gains[rows], say, own.price, spare)
            used = linalg.summing(regions[rows], count, say) @ own.uses(chosen[rows])
            left = spare + own.room(np.bincount(regions[rows], say, count)) - used
            spare = np.clip(left, 0, say.max() * (1 if own.price is None else own.price.max()))
        return chosen

    def for_rows(self, rows: Bools) -> Policy:
        """With only these rows' costs, prices and groups."""
        axes = {"cost": 2, "price": 2, "groups": 1, "regions": 1}
        own = {name: one for name, one in vars(self).items() if name in axes}
        return replace(self, **{k: v[rows] for k, v in own.items() if np.ndim(v) == axes[k]})

    @property
    def reference(self) -> float:
        return 0.0 if isinstance(self.treatment, Arms) else self.treatment.reference

    def worth(self, effects: Floats) -> Floats:
        """What each row's best treatment gains over the reference, net of its cost."""
        gains = self.sign * effects - self.cost
        return self._worth(best_treatment(self.treatment, gains), gains)

    def _worth(self, chosen: Floats, gains: Floats) -> Floats:
        return linalg.row_dot(self.treatment.terms(chosen), gains)
