"""One simulated trial of each size, and what the package's analysis finds in it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.averages.ate import average_table
from itrstats.answers.band.effect_band import labelled_band
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.design import Design
from itrstats.design.build import build_design
from itrstats.errors import ConvergenceWarning, DataError, DataWarning
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.fitting import Fitter
from itrstats.fitted.labels import Naming
from itrstats.learners.smooth import Smooth
from itrstats.methods.ensemble import Ensemble
from itrstats.nuisance.study import Settings, Study
from itrstats.options import split_options
from itrstats.outcomes.incomplete import CensoredTimes
from itrstats.outcomes.scoring import score_outcome
from itrstats.planning.scenario import Scenario

MEASURES = ("average", "heterogeneity", "decided", "gain")
#: An effect is taken for linear if a line explains this much of its variance.
_LINEAR = 0.95
#: The share of the usual draws behind each simulated test and band. Their error averages out.
_EFFORT = 0.1
#: The people on whom each learned rule is judged.
_JUDGED = 2000


@dataclass(frozen=True, eq=False)
class TrialPlan:
    scenario: Scenario
    sizes: tuple[int, ...]
    alpha: float
    seed: int
    sign: int | None
    #: If there are any, or no ``shortcuts``, every trial gets a whole fit with these.
    options: Mapping[str, Any]
    shortcuts: bool

    def _study(
        self, rows: Ints, drawn: pd.DataFrame, seed: int
    ) -> tuple[Fitter, str, dict[str, Any]]:
        scenario = self.scenario
        frame, names = scenario.people.iloc[rows].reset_index(drop=True), {}
        terms = " + ".join(f"Q({name!r})" for name in frame)
        for role in drawn:
            name = str(role)
            while name in scenario.people:
                name += "_"
            names[role], frame[name] = name, drawn[role]
        # Each row is another person, however alike; and so is its own cluster, if it has no other.
        options: dict[str, Any] = {
            "propensity": scenario.propensity,
            "cluster": names["cluster"],
            "seed": seed,
        }
        options |= {"goal": Settings(sign=self.sign).goal, **self.options}
        outcome = names["y"]
        if "event" in names:
            outcome = f"Surv({outcome}, {names['event']})"
            options |= {"horizon": scenario.horizon, "estimand": scenario.estimand}
        return (
            Fitter(options.pop("method", "auto"), frame, {}, simulated=True),
            f"{outcome} ~ {terms} | {names['arm']}",
            options,
        )

    @cached_property
    def template(self) -> Design:
        """Every person, encoded once."""
        count = len(self.scenario.people)
        rows = np.arange(max(count, 2000)) % count
        fitter, formula, options = self._study(
            rows, self.scenario.draw(len(rows), np.random.default_rng(0))[1], 0
        )
        shared = split_options(options)[0]
        return build_design(
            formula,
            fitter.frame,
            namespace={},
            wide=True,
            whole=False,
            simulated=True,
            **vars(shared),
        )

    @cached_property
    def x(self) -> Floats:
        return self.template.encoder.transform(self.scenario.people)

    @cached_property
    def _estimator(self) -> Ensemble:
        effects, lines = np.diff(self.scenario.means)[:, 0], linalg.with_intercept(self.x)
        left = effects - lines @ np.linalg.lstsq(lines, effects, rcond=None)[0]
        curved = left.var() > (1 - _LINEAR) * effects.var() + 1e-12 * (effects @ effects) / len(
            effects
        )
        return Ensemble(["smooth" if curved else "linear"])

    def _quick(self, rows: Ints, drawn: pd.DataFrame, seed: int) -> Analysis:
        scenario, outcome, incomplete = self.scenario, drawn["y"].to_numpy(), None
        if "event" in drawn:
            course = replace(
                self.template.sample.follow_up, time=outcome, event=drawn["event"].to_numpy()
            )
            outcome, incomplete = CensoredTimes.of(course.known, course).observed
        sample = replace(
            self.template.sample,
            outcome=outcome,
            x=self.x[rows],
            adjust=np.empty((len(rows), 0)),
            assigned=drawn["arm"].to_numpy(),
            weights=np.ones(len(rows)),
            units=drawn["cluster"].to_numpy(),
            propensity=np.tile([1 - scenario.propensity, scenario.propensity], (len(rows), 1)),
            incomplete=incomplete,
        )
        settings = Settings(seed, sign=self.sign, baseline=Smooth(), effort=_EFFORT)
        study = Study(score_outcome(sample, seed, repeat=False), settings)
        study.require_units()
        fit, design = self._estimator.fit(study), replace(self.template, sample=study.sample)
        fit = replace(fit, blend=fit.model)
        return Analysis(design, study, self._estimator, fit, Naming.of(design), None)

    def trial(self, n: int, rng: np.random.Generator) -> list[float]:
        """The `MEASURES`."""
        (rows, drawn), seed = self.scenario.draw(n, rng), int(rng.integers(2**31))
        judged = slice(None, None, -(-len(self.scenario.people) // _JUDGED))
        if self.shortcuts and not self.options:
            analysis, x = self._quick(rows, drawn, seed), self.x[judged]
        else:
            fitter, formula, options = self._study(rows, drawn, seed)
            analysis = fitter.decision(formula, options)
            x = analysis.rows(self.scenario.people.iloc[judged], strict=False)[0]
        found = labelled_band(analysis, 1 - self.alpha)
        return [
            average_table(analysis)["pvalue"].item() < self.alpha,
            test_heterogeneity(analysis).pvalue < self.alpha,
            sum(share for _, _, verdict, share in found.stretches[0] if verdict),
            np.nan if self.sign is None else _gain(analysis, x, self.scenario.means[judged]),
        ]


def _gain(analysis: Analysis, x: Floats, means: Floats) -> float:
    """The rule's share of the most that tailoring could gain, given each arm's true means."""
    gains = analysis.sign * np.diff(means)[:, 0]
    treated = np.nan_to_num(analysis.policy.decide(analysis.effects(x)))
    single = max(gains.mean(), 0)
    most = np.maximum(gains, 0).mean() - single
    return (
        (np.mean(treated * gains) - single) / most if most > 1e-9 * np.abs(gains).max() else np.nan
    )


def repeat(plan: TrialPlan, number: int) -> Floats:
    """Sizes x the `MEASURES`, and last whether the trial could not be analysed."""
    found = np.zeros((len(plan.sizes), len(MEASURES) + 1))
    with warnings.catch_warnings(), single_threaded():
        # What a single simulated trial would warn of is not the planner's to mend.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        for row, n in zip(found, plan.sizes, strict=True):
            try:
                row[:-1] = plan.trial(n, np.random.default_rng([plan.seed, number, n]))
            except DataError:
                row[-2:] = np.nan, 1
    return found
