"""The state of a fit to several decisions, and the answers about the whole sequence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import text
from itrstats.answers.decisions.given_rules import decisions_of_rules
from itrstats.answers.people.recommend import recommend
from itrstats.design import Design, History
from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL, Cache
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.held_out import with_scored_outcome
from itrstats.fitted.labels import estimate_table
from itrstats.formula import as_frame
from itrstats.rules.limits import Limits
from itrstats.scores.estimates import Estimates
from itrstats.stages.censoring import complete_stages
from itrstats.stages.rows import by_frame_row, by_sample_row, places_in
from itrstats.stages.value import Step, sequence_values

_MOST_SEQUENCES = 256


@dataclass(frozen=True, eq=False, repr=False)
class StagedAnalysis:
    stages: tuple[Analysis, ...]
    #: For each stage's sample, its rows' places in the first stage's; -1 if it dropped them.
    places: tuple[Ints, ...]
    #: As observed, for the first stage's sample.
    outcome: Floats
    cache: Cache = field(default_factory=Cache)
    #: Under censoring: for each stage's sample, its `Step.followed`.
    followed: tuple[Floats, ...] | None = None

    def recommend(self, new: Any) -> pd.DataFrame:
        first = self.stages[0]
        if new is not None:
            frame = as_frame(new)
            columns = [recommend(stage, frame).array for stage in self.stages]
            return pd.DataFrame(dict(zip(self._names, columns, strict=True)), frame.index)
        kept = first.fitted.kept
        parts = [recommend(s).set_axis(s.fitted.kept).reindex(kept) for s in self.stages]
        return pd.concat(parts, axis=1).set_axis(first.fitted.rows)

    @property
    def _names(self) -> list[str]:
        return [stage.naming.name for stage in self.stages]

    @property
    def _choices(self) -> list[list[Any]]:
        contrasts = [stage.naming.contrasts() for stage in self.stages]
        choices = [[one.reference, *one.choices] for one in contrasts]
        if prod(map(len, choices)) > _MOST_SEQUENCES:
            raise DataError(
                f"There are {prod(map(len, choices))} fixed sequences of treatments to compare "
                f"the rule with, and the limit is {_MOST_SEQUENCES}. Merge arms, or drop a stage."
            )
        return choices

    def _estimates(self, data: Any = None, rule: Any = None, against: Any = None) -> Estimates:
        if data is None:
            rows = tuple(EvaluatedRows.of(stage) for stage in self.stages)
            places, outcome, followed = self.places, self.outcome, self.followed
        else:
            encoded = encode_stages(as_frame(data), self.stages)
            rows, designs = zip(*map(EvaluatedRows.encoded, self.stages, encoded), strict=True)
            wholes, weights = complete_stages(encoded, self.stages[-1].settings.seed)
            followed = followed_rows(wholes, weights, designs) if weights else None
            places = tuple(places_in(designs[0], one) for one in designs)
            outcome = wholes[0].sample.outcome[places_in(wholes[0], designs[0])]
        given = {"rule": self._by_stage(rule or [None] * len(rows), "rule")}
        if against is not None:
            given["against"] = self._by_stage(against, "against")
        steps, others, codes = [], [], []
        for number, (judged, labels) in enumerate(zip(rows, self._choices, strict=True)):
            own = {option: rules[number] for option, rules in given.items()}
            made, *other = decisions_of_rules(judged, own, judged.analysis.policy, Limits())
            cross, seen = judged.source.cross, followed[number] if followed else None
            steps.append(
                Step(cross.scores, places[number], cross.effects, made.chosen, made.allowance, seen)
            )
            others += [one.chosen for one in other]
            codes.append(np.arange(len(labels)) if judged.design.arms else np.array(labels))
        with single_threaded():
            return sequence_values(steps, outcome, codes, others)

    def _by_stage(self, rules: list[Any], option: str) -> list[Any]:
        if len(rules) != len(self.stages):
            raise ValueError(
                f"{option} needs a list with a rule for each of the {len(self.stages)} decisions. "
                "None stands for the fitted one."
            )
        return rules

    def value(
        self, data: Any = None, level: float = USUAL_LEVEL, rule: Any = None, against: Any = None
    ) -> pd.DataFrame:
        usual = data is None and rule is None and against is None
        estimates = self.cache.get("value", partial(self._estimates, data, rule, against), usual)
        fixed = [f"all {', '.join(map(text, sequence))}" for sequence in product(*self._choices)]
        fixed += ["against"] * (against is not None)
        return estimate_table(estimates, ["rule", "observed", *fixed, "gain"], level)


def followed_rows(
    wholes: Sequence[Design], weights: Sequence[Floats], parts: Sequence[Design]
) -> tuple[Floats, ...]:
    """`Step.followed` for ``parts``, which hold the rows of ``wholes`` that are compared."""
    first = by_frame_row(wholes[0], wholes[0].sample.outcome)
    columns = [
        (by_frame_row(whole, whole.sample.outcome), first, weight)
        for whole, weight in zip(wholes, weights, strict=True)
    ]
    return tuple(
        np.column_stack([by_sample_row(part, column) for column in three])
        for part, three in zip(parts, columns, strict=True)
    )


def encode_stages(frame: pd.DataFrame, stages: Sequence[Analysis]) -> list[Design]:
    designs: list[Design] = []
    lost = np.zeros(len(frame), bool)
    for number, stage in reversed(list(enumerate(stages))):
        design = encode_rows(stage.roles, frame, history=History(number > 0, (), lost))
        designs.insert(0, with_scored_outcome(stage, design))
        lost = designs[0].lost
    return designs
