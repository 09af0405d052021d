"""The part of the results that says how large the effect is, and for whom."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.errors import DataError, warn
from itrstats.inference import averages, resampling
from itrstats.inference.axis import Population, axis_values, population
from itrstats.inference.band import Strip, effect_band
from itrstats.inference.diagnostics import confounded_within
from itrstats.inference.estimates import Estimates, check_level, freedom
from itrstats.inference.heterogeneity import HeterogeneityTest, heterogeneity_test
from itrstats.inference.log_odds import on_log_odds
from itrstats.inference.pointwise import POINTWISE_DF, Jackknife, bootstrap_se
from itrstats.inference.scores import CrossFit
from itrstats.methods.base import EffectModel, check_choice, check_count
from itrstats.parallel import single_threaded
from itrstats.results.absent import require
from itrstats.results.answers import USUAL_LEVEL, answer
from itrstats.results.band import Band, Regions
from itrstats.results.exhibits import PermutationCurve
from itrstats.results.grouping import groups_of
from itrstats.results.importance import importance
from itrstats.results.labels import Contrasts, estimate_table, pointwise_table, stack
from itrstats.results.parameters import Parameters


class Effects(Parameters):
    def ate(
        self, scale: str = "difference", level: float = 0.95, *, dose: Any = None
    ) -> pd.DataFrame:
        """The average effect, doubly robust, by contrast.

        ``scale`` is ``"difference"``, ``"risk_ratio"`` (of the means) or ``"odds_ratio"``. A
        ratio's interval and p-value come from its logarithm.
        """
        check_choice("scale", scale, ("difference", "risk_ratio", "odds_ratio"))
        contrasts = self._naming.contrasts(dose)
        labels = pd.Index(contrasts.labels, name="contrast")
        effects = self._answer(scale, partial(self._average, scale, contrasts.matrix), dose is None)
        table = estimate_table(effects, labels, level)
        if scale == "difference":
            return table
        table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
        return table.assign(se=table["se"] * table["estimate"])

    def _average(self, scale: str, contrasts: Floats) -> Estimates:
        """A ratio is given as its logarithm."""
        if scale == "difference":
            return averages.average_effects(self._cross.scores, contrasts)
        if scale == "odds_ratio" and not self._design.binary:
            raise DataError("An odds ratio needs a binary outcome. Use scale='difference'.")
        return averages.log_ratios(self._cross.scores, contrasts, scale == "odds_ratio")

    def arm_means(self, level: float = 0.95, *, dose: Any = None) -> pd.DataFrame:
        """The mean outcome had everyone been given each arm (or dose), doubly robust."""
        contrasts = self._naming.contrasts(dose)
        labels = pd.Index([contrasts.reference, *contrasts.choices], name=self._naming.name)
        means = self._answer(
            "arm_means",
            lambda: averages.treatment_means(self._cross.scores, contrasts.matrix),
            dose is None,
        )
        return estimate_table(means, labels, level)

    def subgroups(
        self, by: Any = None, level: float = 0.95, *, quantiles: int = 4, dose: Any = None
    ) -> pd.DataFrame:
        """Doubly robust effects by group: a row for each group and ``contrast``, with its ``n``.

        ``by`` is a column's name or a value for each row; more than 10 distinct numbers are cut
        at quantiles. Without it the groups are quantiles of the effect as predicted without the
        row's own outcome, and ``predicted`` is their mean prediction.
        """
        check_count("quantiles", quantiles, 2)
        contrasts, tables = self._naming.contrasts(dose), []
        if by is not None:
            groups, labels = groups_of(self._design, by, quantiles)
            if confounded_within(self._study, groups):
                warn(
                    "These groups differ in their treatment by more than the propensity explains, "
                    "so their effects may be biased. If they were settled before the treatment, "
                    "fit again with them in adjust=."
                )
        for contrast in contrasts.matrix:
            if by is None:
                ranked = averages.ranked_effects(self._cross, contrast, quantiles)
                labels = pd.Index([f"Q{k + 1}" for k in range(len(ranked.sizes))], name="quantile")
                effects, extra = ranked.effects, {"n": ranked.sizes, "predicted": ranked.predicted}
            else:
                effects = averages.group_effects(self._cross.scores, contrast, groups, len(labels))
                extra = {"n": np.bincount(groups)}
            tables.append(estimate_table(effects, labels, level).assign(**extra))
        return stack(contrasts.labels, tables)

    @answer("importance")
    def _importance(self) -> pd.Series:
        return importance(self, self._naming.contrasts().matrix)

    def importance(self) -> pd.Series:
        """Each variable's share of the fitted effect's variation, largest first.

        It describes the fit. `test_heterogeneity` says whether that variation is real.
        """
        return self._importance.copy()

    @answer("heterogeneity")
    def _heterogeneity(self) -> HeterogeneityTest:
        return heterogeneity_test(self._cross)

    def test_heterogeneity(self) -> HeterogeneityTest:
        """Test whether the effect is the same for everyone: ``.statistic`` and ``.pvalue``."""
        return self._heterogeneity

    def predict_interval(
        self,
        new: Any = None,
        level: float = 0.95,
        *,
        dose: Any = None,
        method: str = "honest",
        reps: int | None = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """`predict` with pointwise intervals: a row for each person and ``contrast``.

        ``"honest"`` intervals allow for the uncertainty of the index, and take the method's model
        as right. ``"paper"``, for ``cate_sdr``, is a weighted bootstrap of ``reps`` draws (200 by
        default) that takes the fitted indices as known.
        """
        check_choice("method", method, ("honest", "paper"))
        check_level(level)
        x, rows = self._rows(new)
        if self._naming.own_doses(dose, rows) is not None:
            raise ValueError("Here dose must be a number or a list, the same for every row.")
        contrasts = self._naming.contrasts(dose)
        values = self._effects(x, scale) @ contrasts.matrix.T
        se_at, df = self._pointwise(method, reps, dose, scale)
        errors = linalg.on_complete_rows(se_at, x)
        tables = [
            pointwise_table(value, se, df, rows, level)
            for value, se in zip(values.T, errors.T, strict=True)
        ]
        table = stack(contrasts.labels, tables)
        limits = (table[name].to_numpy() for name in ("estimate", "lower", "upper"))
        table["lower"], table["upper"] = self._possible(scale, *limits)
        return table

    def _possible(
        self, scale: str, estimate: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """A difference of risks lies within 1 of 0. The limits still hold the estimate."""
        if not self._roles.binary or scale != "difference":
            return lower, upper
        return np.maximum(lower, np.minimum(estimate, -1)), np.minimum(
            upper, np.maximum(estimate, 1)
        )

    @cached_property
    def _link_draws(self) -> dict[int, list[EffectModel]]:
        return {}

    def _jackknife(self, dose: Any = None, scale: str = "difference") -> Jackknife:
        return self._answer(
            "jackknife",
            lambda: Jackknife.of(self._cross_on(scale), self._naming.contrasts(dose).matrix),
            dose is None and scale == "difference",
        )

    def _pointwise(
        self, method: str, reps: int | None, dose: Any, scale: str
    ) -> tuple[Callable[[Floats], Floats], float]:
        """Standard errors as a function of rows, and their degrees of freedom."""
        if method == "honest":
            if reps is not None:
                raise ValueError("reps counts the draws of method='paper'. Leave it out.")
            return self._jackknife(dose, scale).se, POINTWISE_DF
        if not self._estimator.relinks:
            raise ValueError(
                f"{self.method} has no bootstrap with its indices held fixed, as cate_sdr has. "
                "Use method='honest'."
            )
        reps = 200 if reps is None else reps
        if reps not in self._link_draws:
            progress = self._study.settings.progress
            with single_threaded():
                draws = self._draws(resampling.link_draw, reps, None, None, progress, "bootstrap")
            self._link_draws[reps] = draws.values
        models = self._link_draws[reps]
        return partial(bootstrap_se, models, contrasts=self._naming.contrasts(dose).matrix), min(
            len(models) - 1, freedom(self._study.sample.units)
        )

    def _cross_on(self, scale: str) -> CrossFit:
        return self._cross if self._model_on(scale) is self._model else on_log_odds(self._cross)

    @cached_property
    def _bands(self) -> dict[Any, Band]:
        return {}

    def band(
        self,
        level: float = 0.95,
        method: str = "honest",
        *,
        dose: Any = None,
        scale: str = "difference",
    ) -> Band:
        """A band, simultaneous over the index and the contrasts, that says who gains and who loses.

        ``"honest"`` places each row on the index by a refit that never saw it. ``"paper"`` uses
        the data that chose the index, and so finds regions that do not exist; for ``cste`` it is
        the extreme-value band. ``scale`` is as in `predict`.
        """
        check_choice("method", method, ("honest", "paper"))
        check_level(level)
        contrasts = self._naming.contrasts(dose)
        key, model = (level, method, contrasts.choices, scale), self._model_on(scale)
        if key not in self._bands:
            usual = key == (USUAL_LEVEL, "honest", self._naming.contrasts().choices, "difference")
            compute = partial(self._strips, contrasts, level, method, scale)
            strips, regions = self._answer("band", compute, usual)
            self._bands[key] = Band(
                level, method, self, model, contrasts, strips, regions, usual, scale
            )
        return self._bands[key]

    def _strips(
        self, contrasts: Contrasts, level: float, method: str, scale: str
    ) -> tuple[tuple[Strip, ...], tuple[Regions, ...]]:
        sample, model = self._study.sample, self._model_on(scale)
        require(sample)
        with single_threaded():
            own = None
            if method == "paper":
                own = self._estimator.paper_band(self._study, self._fit, level, scale == "log_odds")
            if own is None:
                cross = self._cross_on(scale)
                strips = effect_band(cross, contrasts.matrix, level, method == "honest")
            else:
                strips = [
                    Strip(own[0], one[0], one[1], one[2], False)
                    for one in np.moveaxis(own[1], 2, 0)
                ]
        strips = [
            Strip(
                s.grid, s.estimate, *self._possible(scale, s.estimate, s.lower, s.upper), s.discrete
            )
            for s in strips
        ]
        regions = tuple(
            strip.regions(axis_values(model, sample.x, contrast), sample.weights)
            for strip, contrast in zip(strips, contrasts.matrix, strict=True)
        )
        return tuple(strips), regions

    def _populations(self, dose: Any = None, scale: str = "difference") -> list[Population]:
        """For the plot of a rule that has no band."""
        model, contrasts = self._model_on(scale), self._naming.contrasts(dose).matrix
        return self._answer(
            "populations",
            lambda: [population(model, self._study.sample, c, np.empty(0)) for c in contrasts],
            dose is None and scale == "difference",
        )

    def permutation_curve(
        self,
        reps: int = 200,
        level: float = 0.95,
        *,
        dose: Any = None,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> PermutationCurve:
        """Ghosh et al.'s check: the fitted curve beside full refits with the treatment shuffled."""
        check_level(level)
        contrasts = self._naming.contrasts(dose)
        function = resampling.permutation_draw
        draws = self._draws(function, reps, n_jobs, seed, progress, "permutations", dose).values
        curves = resampling.effect_by_rank(self._fit, self._study.sample, contrasts.matrix)
        parts = np.array([*curves, *np.quantile(draws, [1 - level, level], axis=0)])
        names = ["index", "estimate", "lower", "upper"]
        tables = [pd.DataFrame(part, columns=names) for part in parts.transpose(1, 2, 0)]
        frame = stack(contrasts.labels, tables).reset_index(drop=True)
        return PermutationCurve(frame, level, len(draws), self)
