"""The object that a fit returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstats.errors import DataError, warn
from itrstats.formula import Arms, Design
from itrstats.inference import diagnostics
from itrstats.inference.estimates import Estimates, check_level
from itrstats.inference.heterogeneity import qini_curve
from itrstats.inference.policy import Policy
from itrstats.inference.scores import Scores
from itrstats.inference.value import (
    Decisions,
    gains_by_recommendation,
    held_out_decisions,
    rule_value,
)
from itrstats.nuisance.completion import complete
from itrstats.nuisance.study import Study
from itrstats.parallel import single_threaded
from itrstats.results import report
from itrstats.results.absent import Absent, require
from itrstats.results.answers import USUAL_LEVEL
from itrstats.results.bootstrap import Bootstrap
from itrstats.results.effects import Effects
from itrstats.results.exhibits import Diagnostics, Qini
from itrstats.results.extras import Extras
from itrstats.results.labels import estimate_table, stack, text
from itrstats.results.policy import make_policy
from itrstats.results.summary import Summary


def _share_rows(first: Design, second: Design) -> bool:
    """Whether one holds all the other's rows. A few discrete rows could match by chance."""

    def keys(design: Design) -> pd.Series:
        sample = design.sample
        values = np.column_stack([sample.outcome, sample.assigned, sample.x])[design.position]
        return pd.util.hash_pandas_object(pd.DataFrame(values, design.rows))

    fewer, more = sorted([keys(first), keys(second)], key=len)
    return bool(fewer.isin(more).all())


class Results(Effects, Extras):
    """A fitted treatment rule. It cannot be changed, and without ``new`` uses the fitted rows.

    Whatever needs cross-fitting refits the method five times on first use, and keeps the refits.
    """

    @property
    def stages(self) -> tuple[Results, ...]:
        """One for each decision, so here just these results."""
        return (self,)

    @cached_property
    def _summaries(self) -> dict[float, Summary]:
        return {}

    def summary(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> Summary:
        """A report that ends in a plain conclusion. Pass a `bootstrap` to use its intervals."""
        check_level(level)
        with single_threaded():
            if bootstrap is not None:
                return report.build(self, level, bootstrap)
            if level not in self._summaries:
                self._summaries[level] = self._answer(
                    "summary", lambda: report.build(self, level, None), level == USUAL_LEVEL
                )
        return self._summaries[level]

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw on ``ax`` or a new figure. Returns the Axes, or the Figure if there are panels.

        ``kind`` is ``"curve"`` (the default: the band), ``"covariate"`` (with ``by=``),
        ``"coefficients"``, ``"importance"``, ``"subgroups"``, ``"calibration"``, ``"qini"``,
        ``"overlap"``, ``"balance"``, ``"bootstrap"``, for several indices ``"contour"``,
        after selection ``"path"`` and (``spas``) ``"components"``, and for a tree ``"tree"``.
        """
        from itrstats.results.plots import draw

        return draw(self, kind, ax, options)

    def _decisions(
        self, data: Any, propensity: Any, cost: Any = None, budget: float | None = None
    ) -> tuple[Decisions, Policy]:
        if data is None and propensity is not None:
            raise ValueError("propensity= describes held-out rows, so it needs data= too.")
        if data is not None and self._roles.adds_regrets:
            raise ValueError(
                "An earlier stage's value includes what the later rules add, which it cannot tell "
                "for new rows by itself. Call value(data) on the results of all the stages."
            )
        design = self._design if data is None else self._design.encode(data, propensity=propensity)
        order = np.argsort(design.position)
        cost = design.fitted_part(cost)
        policy = make_policy(self._naming, self._sign, cost, budget, design.rows, order)
        if data is None:
            return held_out_decisions(self._cross, policy), policy
        if not isinstance(self._design.sample, Absent) and _share_rows(design, self._design):
            warn(
                "data has rows that the rule was fitted to, so the rule looks better than it is. "
                "Give only held-out rows, or leave data out to cross-fit."
            )
        with single_threaded():
            study = self._held_out_study(design)
            effects = self._model.effects(study.sample.x)
            scores = Scores.of(study, study.baseline(effects).held_out, effects)
        return Decisions(scores, policy.decide(effects, study.sample.weights)), policy

    def _held_out_study(self, design: Design) -> Study:
        """New rows get nuisance models of their own: they may have been assigned differently."""
        require(*vars(self._settings).values())
        arms = self._naming.arms
        if arms:
            counts = np.bincount(design.sample.assigned, minlength=len(arms))
            if counts.min() < 2:
                raise DataError(
                    f"The held-out rows have {counts.min()} with {self._naming.name} = "
                    f"{arms[counts.argmin()]!r}. Judging a rule needs some of every arm."
                )
        return Study(complete(design.sample, self._settings.seed), self._settings).checked()

    def value(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        cost: Any = None,
        budget: float | None = None,
        propensity: Any = None,
    ) -> pd.DataFrame:
        """The mean outcome under the rule, as observed, and under each arm for all.

        ``"gain"`` is how much better the rule does than the best single arm: positive is better,
        whatever the goal. Without ``data``, each row is judged by a refit that never saw it.
        ``cost`` and ``budget`` are as in `recommend`; values are then net of cost, and the rival
        under a budget is the best arm given out by lot. ``propensity`` is that of ``data``.
        """
        check_level(level)
        contrasts = self._naming.contrasts()
        labels = [contrasts.reference, *contrasts.choices]
        choices = np.arange(len(labels)) if self._naming.arms else np.array(labels)
        options = (data, propensity, cost, budget)

        def compute() -> Estimates:
            return rule_value(*self._decisions(*options), choices)

        estimates = self._answer("value", compute, all(option is None for option in options))
        names = ["rule", "observed", *(f"all {text(label)}" for label in labels), "gain"]
        return estimate_table(estimates, names, level)

    def _arms(self, member: str) -> Arms:
        if not isinstance(self._naming.treatment, Arms):
            raise ValueError(f"{member}() compares arms, and this is a dose. See value().")
        return self._naming.treatment

    def agreement(self, data: Any = None) -> pd.DataFrame:
        """Counts of rows by the arm that they received and the arm that the rule recommends."""
        count, arms = self._arms("agreement").count, self._naming.arms
        sample = self._study.sample if data is None else self._design.encode(data).sample
        policy = Policy(sample.treatment, self._sign)
        chosen = policy.decide(self._model.effects(sample.x)).astype(int)
        counts = np.bincount(sample.assigned * count + chosen, minlength=count**2)
        received, recommended = (pd.Index(arms, name=name) for name in ("received", "recommended"))
        return pd.DataFrame(counts.reshape(count, count), received, recommended)

    def gains(
        self, data: Any = None, level: float = 0.95, *, propensity: Any = None
    ) -> pd.DataFrame:
        """Liang and Yu's gains: among those recommended each arm, how much better that arm is.

        With several arms, better than the mean of the others. Cross-fitted, as `value` is.
        """
        arms = self._arms("gains")
        decisions, _ = self._decisions(data, propensity)
        labels = pd.Index(self._naming.arms, name="recommended")
        table = estimate_table(gains_by_recommendation(decisions, arms), labels, level)
        return table.assign(n=np.bincount(decisions.chosen.astype(int), minlength=arms.count))

    def qini(self, level: float = 0.95, *, dose: Any = None) -> Qini:
        """The cross-fitted Qini curve of each contrast, and its area with a standard error."""
        contrasts, shares = self._naming.contrasts(dose), np.linspace(0, 1, 41)
        parts = [qini_curve(self._cross, contrast, shares) for contrast in contrasts.matrix]
        index = pd.Index(shares, name="share")
        curves = [estimate_table(curve, index, level).reset_index() for curve, _ in parts]
        frame = stack(contrasts.labels, curves).drop(columns="pvalue").reset_index(drop=True)
        areas = [estimate_table(area, [0], level) for _, area in parts]
        return Qini(frame, stack(contrasts.labels, areas).set_index("contrast"), self)

    def diagnostics(self) -> Diagnostics:
        """Overlap, effective sample sizes, and the confounders' balance."""
        naming, study = self._naming, self._study
        arms = pd.Index(naming.arms or ["dose"], name=naming.name)
        names = [*self._encoder.columns, *self._design.adjust_columns]
        tables = [
            pd.DataFrame({"before": before, "after": after}, names)
            for before, after in zip(*diagnostics.balance(study), strict=True)
        ]
        balance = stack(naming.contrasts().labels if naming.arms else ["dose"], tables)
        overlap = pd.DataFrame(diagnostics.overlap(study), arms)
        return Diagnostics(overlap, balance, not study.lacks_overlap, self)

    def sensitivity(self, level: float = 0.95, *, dose: Any = None) -> pd.DataFrame:
        """How strong a hidden confounder would have to be to undo each average effect.

        ``robustness`` is the share of the unexplained variation, in both the outcome and the
        treatment, that it would have to explain. ``e_value`` is the risk ratio that it would need
        with both (approximate unless the outcome is binary). The ``_interval`` columns ask the
        same of the interval's nearer end.
        """
        contrasts = self._naming.contrasts(dose)
        scores, binary = self._cross.scores, self._design.binary
        columns = diagnostics.sensitivity(scores, contrasts.matrix, level, binary)
        return pd.DataFrame(columns, pd.Index(contrasts.labels, name="contrast"))

    def __repr__(self) -> str:
        return f"<itrstats {self.method} results, {self.nobs} rows: see .summary()>"
