"""The object that a fit returns, which only binds the answers."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.progress import shows_progress
from itrstats.answers.averages.ate import arm_means, ate
from itrstats.answers.averages.row_scores import scores
from itrstats.answers.band.band import band
from itrstats.answers.decisions.calibration import calibration
from itrstats.answers.decisions.given_rules import GivesRule
from itrstats.answers.decisions.qini import qini
from itrstats.answers.decisions.validation import validate
from itrstats.answers.decisions.value import agreement, gains, value
from itrstats.answers.diagnostics.characteristics import nobs
from itrstats.answers.diagnostics.diagnostics import diagnostics
from itrstats.answers.diagnostics.sensitivity import sensitivity
from itrstats.answers.heterogeneity.importance import importance
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.answers.heterogeneity.permutation import permutation_curve
from itrstats.answers.heterogeneity.projection import projection
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.answers.parameters.extras import (
    arm_bases,
    converged,
    dimension,
    dimension_scores,
    members,
    method,
    path,
    prognostic,
    rules,
)
from itrstats.answers.parameters.modifiers import modifiers
from itrstats.answers.parameters.resampling import bootstrap
from itrstats.answers.parameters.tidy import basis, cov_params, interval_table, tidy
from itrstats.answers.people.expected_outcomes import predict_outcome
from itrstats.answers.people.explain import explain
from itrstats.answers.people.intervals import predict_interval
from itrstats.answers.people.predictions import index, predict, supported
from itrstats.answers.people.recommend import recommend
from itrstats.answers.subgroups.subgroups import subgroups
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.report.contents import summary
from itrstats.report.page import Page
from itrstats.results.binding import attribute, bind
from itrstats.results.full_rule import rule as full_rule
from itrstats.results.output import Exportable, plot
from itrstats.results.scorecard import scorecard
from itrstats.results.simple_rule import simple_rule
from itrstats.results.table import ParameterTable
from itrstats.storage import files, rule


@shows_progress(lambda self: self._analysis.settings.progress)
class Results(ParameterTable, Exportable, GivesRule):
    """A fitted individualized treatment rule, with its estimates and inference.

    The fitting functions return this object, which cannot be changed. Methods that take ``new`` use
    the fitted rows when it is omitted. An effect is a difference from the reference arm, labelled
    ``"B - A"``.

    Whatever needs cross-fitting refits the method five times on first use, and keeps the refits for
    later calls.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.method, res.nobs
    ('single_index', 200)
    >>> list(res.ate().index)
    ['1 - 0']
    """

    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        vars(self)["_analysis"] = analysis

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. Fit again with other options.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return f"<itrstats {self._analysis.model_name} results, {self.nobs} rows: see .summary()>"

    def _intervals(self, level: float = 0.95, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        return interval_table(self._analysis, level, draws_of(bootstrap))

    def _as_rule(self) -> Analysis:
        return self._analysis

    def _page(self, subgroups: Any, names: DisplayNames) -> Page:
        from itrstats.report.sections import page

        return page(self._analysis, subgroups, names)

    def _save(self, path: files.Target, data: bool) -> None:
        files.save(path, "rule", partial(rule.write, self._analysis), data)

    @property
    def stages(self) -> tuple[Results, ...]:
        """The results for each decision point.

        Returns
        -------
        tuple of Results
            With a single decision, a tuple that holds only these results.
        """
        return (self,)

    # The fit
    method = attribute(method)
    nobs = attribute(nobs)
    converged = attribute(converged)
    summary = bind(summary)
    plot = bind(plot)

    # The average effect, and whether and where it differs
    ate = bind(ate)
    arm_means = bind(arm_means)
    scores = bind(scores)
    subgroups = bind(subgroups)
    test_heterogeneity = bind(test_heterogeneity)
    interactions = bind(interactions)
    projection = bind(projection)
    importance = bind(importance)
    band = bind(band)
    permutation_curve = bind(permutation_curve)

    # One person
    predict = bind(predict)
    predict_interval = bind(predict_interval)
    predict_outcome = bind(predict_outcome)
    recommend = bind(recommend)
    explain = bind(explain)
    supported = bind(supported)

    # What a rule or a score is worth
    value = bind(value)
    gains = bind(gains)
    agreement = bind(agreement)
    qini = bind(qini)
    calibration = bind(calibration)
    validate = bind(validate)
    rule = bind(full_rule)
    simple_rule = bind(simple_rule)
    scorecard = bind(scorecard)

    # Whether the treatments can be compared
    diagnostics = bind(diagnostics)
    sensitivity = bind(sensitivity)

    # The parameters, and the method's own model
    tidy = bind(tidy)
    cov_params = bind(cov_params)
    bootstrap = bind(bootstrap)
    index = bind(index)
    basis = attribute(basis)
    dimension = attribute(dimension)
    modifiers = attribute(modifiers)
    dimension_scores = attribute(dimension_scores)
    arm_bases = attribute(arm_bases)
    prognostic = attribute(prognostic)
    path = attribute(path)
    rules = attribute(rules)
    members = attribute(members)
