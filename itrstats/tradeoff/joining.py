"""The evaluations of several outcomes in the same rows, as one evaluation of their weighted sum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design import Design, Roles
from itrstats.errors import DataError
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.support import Support, support_of
from itrstats.formula.expressions import Expression, Memory
from itrstats.nuisance.balancing import with_known_propensity
from itrstats.nuisance.blocks import with_block_columns
from itrstats.nuisance.positivity import Between, Gap, Level
from itrstats.nuisance.study import Study
from itrstats.sample import Sample
from itrstats.sample.blocks import crossed
from itrstats.scores.evaluation import Evaluation, Totals
from itrstats.scores.totals import totals_of
from itrstats.tradeoff.agreement import places_in
from itrstats.tradeoff.columns import joined_encoder, positions
from itrstats.tradeoff.models import NET_BENEFIT, NetBenefit


@dataclass(frozen=True, eq=False)
class Joined:
    """The first outcome's order of rows serves for all."""

    judged: Mapping[str, EvaluatedRows]
    weights: Floats
    #: The net benefit's roles, and each fit's columns among them, if those are settled already.
    settled: tuple[Roles, tuple[Ints, ...]] | None = None
    #: By name, the columns of all the confounders.
    _values: dict[str, Floats] = field(default_factory=dict)

    @property
    def parts(self) -> list[EvaluatedRows]:
        return list(self.judged.values())

    @cached_property
    def orders(self) -> list[Ints]:
        """For each outcome, the rows of its sample in the common order."""
        first, orders = self.parts[0].design, []
        # A row that counts people is dealt into pieces, which only their sizes tell apart.
        ranks = np.argsort(np.lexsort([first.sample.people, first.places]))
        for name, part in self.judged.items():
            design, own = part.design, places_in(first, part.design)
            if len(design.sample) != len(first.sample) or (own < 0).any():
                raise DataError(
                    f"{name!r} is not known for the same rows as the other outcomes. Leave out "
                    "the rows that lack a covariate, or fit with missing='keep'."
                )
            order = np.lexsort([design.sample.people, own[design.places]])[ranks]
            _check_sampling(name, first.sample, design.sample, order)
            orders.append(order)
        return orders

    @cached_property
    def _scored(self) -> list[Bools]:
        return [np.isin(part.design.places, part.places) for part in self.parts]

    @cached_property
    def compared(self) -> Bools:
        """The rows in which the treatments can be compared on every outcome."""
        return np.all([own[order] for own, order in zip(self._scored, self.orders, strict=True)], 0)

    @cached_property
    def rows(self) -> list[Ints]:
        """For each outcome, the compared rows among those of its scores."""
        pairs = zip(self._scored, self.orders, strict=True)
        return [(np.cumsum(own) - 1)[order[self.compared]] for own, order in pairs]

    def _gathered(self, name: str) -> list[Any]:
        pairs = zip(self.parts, self.orders, strict=True)
        return [getattr(part.design.sample, name)[order] for part, order in pairs]

    @cached_property
    def _encoded(self) -> tuple[Roles, list[list[str]], list[list[str]]]:
        """The roles, and what they call each fit's covariates and further confounders."""
        own = [part.design.roles for part in self.parts]
        covariates, modifiers = joined_encoder(
            [one.covariates for one in own], self._gathered("x"), self._values
        )
        adjust, others = joined_encoder(
            [one.adjust for one in own], self._gathered("adjust"), self._values
        )
        columns = tuple(dict.fromkeys(name for one in own for name in one.outcome.columns))
        terms = " + ".join(covariates.terms) or "1"
        roles = replace(
            own[0],
            formula=f"{NET_BENEFIT} ~ {terms} | {own[0].treatment.name}",
            outcome=NetBenefit(Expression(NET_BENEFIT, columns), Memory()),
            covariates=covariates,
            adjust=adjust,
            working={},
            sources={k: one for k, one in own[0].sources.items() if k != "exposure"},
            set_aside={},
        )
        return roles, modifiers, others

    @cached_property
    def columns(self) -> tuple[Ints, ...]:
        """Each fit's covariate columns among those of the net benefit."""
        if self.settled:
            return self.settled[1]
        roles, modifiers, _ = self._encoded
        return tuple(positions(own, roles.covariates.columns) for own in modifiers)

    @cached_property
    def design(self) -> Design:
        """Of all the rows."""
        first, roles = self.parts[0].design, self._encoded[0]
        adjust = [self._values[name] for name in roles.adjust.columns]
        roles = replace(roles, covariates=(self.settled or [roles])[0].covariates)
        x = np.empty((len(first.sample), len(roles.covariates.columns)))
        for own, values in zip(self.columns, self._gathered("x"), strict=True):
            x[:, own] = values
        blocks = first.sample.blocks
        sample, names = with_block_columns(
            replace(
                first.sample,
                outcome=self.weights @ np.array(self._gathered("outcome")),
                x=x,
                groups=roles.covariates.groups,
                categorical=roles.covariates.categorical,
                adjust=np.column_stack([x[:, :0], *adjust]),
                working={},
                incomplete=None,
                blocks=blocks and replace(blocks, levels=(), leverage=None),
            )
        )
        sample = with_known_propensity(sample, self.parts[0].analysis.settings.seed)
        roles = replace(roles, block_columns=names)
        return replace(first, roles=roles, sample=sample, notes=self._notes())

    def _notes(self) -> tuple[str, ...]:
        """Those of one outcome alone bear its name."""
        own = {name: part.design.notes for name, part in self.judged.items()}
        shared = set.intersection(*map(set, own.values()))
        said = (
            note if note in shared else f"For {name}: {note}"
            for name, notes in own.items()
            for note in notes
        )
        return tuple(dict.fromkeys(said))

    @cached_property
    def compared_design(self) -> Design:
        return self.design if self.compared.all() else self.design.take(self.compared)

    @cached_property
    def study(self) -> Study:
        """A fit's propensity serves if it saw every confounder. Otherwise one is fitted on use."""
        _, modifiers, others = self._encoded
        seen = [len({*own, *more}) for own, more in zip(modifiers, others, strict=True)]
        widest = int(np.argmax(seen))
        own, propensity = self.parts[widest].source.study, None
        if seen[widest] == len(self._values) or own.propensity.known:
            propensity = own.propensity.take(self.rows[widest])
        settings = replace(self.parts[0].analysis.settings, sign=1, propensity=None, baseline=None)
        return Study(self.compared_design.sample, settings, propensity)

    @cached_property
    def support(self) -> Support:
        """With the gaps of every fit."""
        roles, modifiers, others = self._encoded
        names, gaps = [*roles.covariates.columns, *roles.adjust.columns], {}
        for part, own, more in zip(self.parts, modifiers, others, strict=True):
            columns, known = positions([*own, *more], names), part.support
            for gap, where in zip(known.gaps, known.descriptions, strict=True) if known else ():
                if max(max(one.columns) for one in gap.conditions) < len(columns):
                    gaps[where] = _moved(gap, columns)
        return support_of(self.design, tuple(gaps.values()), self.study)

    @cached_property
    def outcome_scores(self) -> list[Evaluation]:
        """Each outcome's own, in the compared rows."""
        found = []
        for part, rows in zip(self.parts, self.rows, strict=True):
            own = part.source.scores
            study = Study(
                own.sample.take(rows), own.study.settings, own.study.propensity.take(rows)
            )
            vars(study)["riesz"] = own.study.riesz[rows]
            repeats = None if own.repeats is None else own.repeats[:, rows]
            columns = own.baseline[rows], own.effects[rows], own.residual[rows]
            totals = totals_of(own)
            totals = totals and Totals(*(one[rows] for one in totals))
            found.append(
                Evaluation(study, *columns, None, repeats, own.outcome_model, None, totals)
            )
        return found

    @cached_property
    def scores(self) -> Evaluation:
        own = self.outcome_scores

        def summed(values: Sequence[Floats]) -> Floats:
            return np.tensordot(self.weights, np.array(values), 1)

        count = min((len(one.repeats) for one in own if one.repeats is not None), default=0)
        repeats = [
            summed([one.columns if one.repeats is None else one.repeats[k] for one in own])
            for k in range(count)
        ]
        return Evaluation(
            self.study,
            summed([one.baseline for one in own]),
            summed([one.effects for one in own]),
            summed([one.residual for one in own]),
            repeats=np.array(repeats) if repeats else None,
            outcome_model="each outcome's own",
            weighed=tuple(zip(self.weights.tolist(), own, strict=True)),
        )


def _moved(gap: Gap, columns: Ints) -> Gap:
    def moved(one: Level | Between) -> Level | Between:
        if isinstance(one, Between):
            return replace(one, column=int(columns[one.column]))
        own = tuple(columns[list(one.columns)].tolist())
        return replace(one, term=replace(one.term, columns=own))

    return replace(gap, conditions=tuple(map(moved, gap.conditions)))


def _check_sampling(name: str, first: Sample, other: Sample, order: Ints) -> None:
    """Values that were given for each row can differ under one name."""
    units = linalg.count_units(crossed([first.units, other.units[order]]))
    known, own = first.propensity, other.propensity
    agree = {
        "treatment": np.array_equal(first.assigned, other.assigned[order]),
        "frequency": np.array_equal(first.people, other.people[order]),
        "weights": np.allclose(first.weights, other.weights[order]),
        "clusters": units == linalg.count_units(first.units) == linalg.count_units(other.units),
        # Without covariates, the arms' sizes stand for it.
        "propensity": known is None
        or own is None
        or not (first.x.size and other.x.size)
        or np.allclose(known, own[order]),
    }
    if differing := [what for what, same in agree.items() if not same]:
        raise DataError(
            f"The fit of {name!r} differs from the first in its rows' {differing[0]}. Fit every "
            "outcome to the same frame, with the same options for its design."
        )
