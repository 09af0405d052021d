"""The state of a tradeoff: an `Analysis` of the net benefit, whose parts are the outcomes' fits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.decisions.by_group import cross_fit_by_group, fits_to_others
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows, evaluate_others
from itrstats.fitted.held_out import with_scored_outcome
from itrstats.fitted.policy import make_policy
from itrstats.models.base import Fit
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.rules.prices import Guardrail
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.source import Source
from itrstats.tradeoff.agreement import check_fits, encode_keeping, on_all_rows, places_in
from itrstats.tradeoff.crossfit import NetCrossFit
from itrstats.tradeoff.guardrail import calibrated
from itrstats.tradeoff.joining import Joined
from itrstats.tradeoff.models import NET_BENEFIT, Weighing, WeightedSum

_NO_BASELINE: Any = Absent("rows")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetAnalysis(Analysis):
    parts: Mapping[str, Analysis]
    #: By outcome: what a unit is worth, and the most by which the rule may worsen it.
    worth: Mapping[str, float]
    limit: Mapping[str, float]

    @classmethod
    def of(
        cls, parts: Mapping[str, Analysis], worth: Mapping[str, float], limit: Mapping[str, float]
    ) -> NetAnalysis:
        check_fits(parts)
        first, signs = next(iter(parts.values())), np.array([one.sign for one in parts.values()])
        if limit:
            first.naming.require_control("limit=")
        weights = signs * np.array([worth[name] for name in parts])
        limited = -signs * np.array(
            [[name == one for name in parts] for one in limit], float
        ).reshape(-1, len(parts))
        with single_threaded():
            joined = Joined(on_all_rows(parts), weights)
            models = tuple(one.model.predictor for one in parts.values())
            width = joined.design.sample.x.shape[1]
            model = WeightedSum(width, models, joined.columns, weights, limited)
            analysis = cls(
                joined.compared_design,
                joined.study,
                Weighing(),
                Fit(model, _NO_BASELINE, blend=model),
                replace(first.naming, outcome=NET_BENEFIT),
                "it weighs several outcomes",
                support=joined.support,
                with_gaps=None if joined.compared.all() else (joined.design, joined.compared),
                projects=True,
                parts=parts,
                worth=worth,
                limit=limit,
            )
            analysis.cache.known["cross_fit"] = NetCrossFit.of(joined, model, True)
        return analysis

    @property
    def model(self) -> WeightedSum:
        assert isinstance(self.fit.model, WeightedSum)
        return self.fit.model

    @property
    def blended(self) -> bool:
        return True

    @property
    def model_name(self) -> str:
        return self.method

    def outcome_effects(self, x: Floats) -> Floats:
        """Outcomes x rows x terms, each as its own fit predicts it."""
        pairs = zip(self.parts.values(), self.model.columns, strict=True)
        return np.array([part.effects(x[:, own]) for part, own in pairs])

    def effects(self, x: Floats, scale: str = "difference") -> Floats:
        self.model_on(scale)
        return np.tensordot(self.model.weights, self.outcome_effects(x), 1)

    def stakes(self, x: Floats) -> Floats:
        return self.model.stakes_of(self.outcome_effects(x), x)

    def guarded(self, policy: Policy, limits: Limits | None = None) -> Policy:
        if not self.limit:
            return policy
        own = limits or Limits()
        rail = self.cache.get("guardrail", lambda: self._guardrail(own), own.usual)
        return replace(policy, guardrail=rail)

    def _guardrail(self, limits: Limits) -> Guardrail:
        """Its prices are set on the fitted people, under these further limits."""
        cross, stakes = self.cross, self.stakes(self.sample.x)
        assert isinstance(cross, NetCrossFit)
        try:
            policy = make_policy(self.naming, 1, limits, self.fitted, self.compared)
        except DataError as error:
            raise DataError(
                f"{error} With limit=, the options are also applied to the fitted rows, so give "
                "values that differ by row as the name of a column that both have."
            ) from None
        return calibrated(cross, policy, np.array(list(self.limit.values())), stakes)


@evaluate_others.register
def _evaluate_others(analysis: NetAnalysis, data: Any, propensity: Any) -> EvaluatedRows:
    """Each outcome is evaluated as its own fit would be."""
    judged = {}
    for name, part in analysis.parts.items():
        design = with_scored_outcome(part, encode_keeping(part, data, propensity))
        judged[name] = EvaluatedRows.encoded(part, design)[0]
    model = analysis.model
    with single_threaded():
        joined = Joined(judged, model.weights, (analysis.roles, model.columns))
        cross, design = NetCrossFit.of(joined, model, False), joined.design
    places = design.places[joined.compared]
    source = Source(lambda: cross, read_data=lambda: (design.data, places))
    return EvaluatedRows(analysis, source, design, places, joined.support)


@cross_fit_by_group.register
def _cross_fit_by_group(analysis: NetAnalysis, groups: Ints, labels: pd.Index) -> CrossFit:
    """Each outcome is fitted to the other groups by its own method."""
    cross, x = analysis.cross, analysis.sample.x
    assert isinstance(cross, NetCrossFit)
    by_row = np.full(len(analysis.fitted.rows), -1)
    by_row[analysis.compared] = groups
    refits = []
    for part in analysis.parts.values():
        own = by_row[places_in(analysis.fitted, part.fitted)[part.compared]]
        refits.append(fits_to_others(part, own, labels))
    models = tuple(replace(analysis.model, models=one) for one in zip(*refits, strict=True))
    effects = np.empty(cross.outcome_effects.shape)
    for group, model in enumerate(models):
        effects[:, groups == group] = model.parts(x[groups == group])
    return replace(
        cross,
        folds=groups,
        models=models,
        effects=np.tensordot(analysis.model.weights, effects, 1),
        drawn=False,
        outcome_effects=effects,
        comparable=effects,
        outcome_folds=np.tile(groups, (len(refits), 1)),
        refits=refits,
    )
