"""The results of several decisions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from itrstats.errors import DataError
from itrstats.formula import Design, History, as_frame
from itrstats.inference.estimates import Estimates
from itrstats.inference.policy import Policy
from itrstats.inference.stages import Step, sequence_values
from itrstats.inference.value import held_out_decisions
from itrstats.nuisance.completion import complete_from_later
from itrstats.parallel import single_threaded
from itrstats.results import report
from itrstats.results.answers import USUAL_LEVEL, Savable, answer
from itrstats.results.conclusion import about_value
from itrstats.results.labels import estimate_table, text
from itrstats.results.results import Results
from itrstats.results.summary import Block, Prose, Summary

_MOST_SEQUENCES = 256


@dataclass(frozen=True, eq=False, repr=False)
class StagedResults(Savable):
    """Rules for decisions in order of time. ``stages[t]`` is a full `Results` for each.

    An earlier stage's outcome is the observed one plus what the later rules would have added.
    """

    stages: tuple[Results, ...]
    #: For each stage's sample, its rows' places in the first stage's; -1 if it dropped them.
    _places: tuple[np.ndarray, ...]
    #: As observed, for the first stage's sample.
    _outcome: np.ndarray

    @property
    def method(self) -> str:
        return self.stages[0].method

    @property
    def nobs(self) -> int:
        """The rows of the first stage."""
        return self.stages[0].nobs

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(Results, name):
            raise AttributeError(
                f"{name} belongs to one decision: use stages[0].{name}, and so on."
            )
        raise AttributeError(name)

    def recommend(self, new: Any = None) -> pd.DataFrame:
        """A column for each decision, named by its treatment.

        Each is the best choice given the row's history as it stands, and is missing where that
        history is. For people yet to start, use ``stages[0].recommend``.
        """
        first = self.stages[0]
        if new is not None:
            frame = as_frame(new)
            columns = [stage.recommend(frame).array for stage in self.stages]
            return pd.DataFrame(dict(zip(self._names, columns, strict=True)), frame.index)
        kept = first._design.kept
        parts = [s.recommend().set_axis(s._design.kept).reindex(kept) for s in self.stages]
        return pd.concat(parts, axis=1).set_axis(first._design.rows)

    @property
    def _names(self) -> list[str]:
        return [stage._naming.name for stage in self.stages]

    @cached_property
    def _choices(self) -> list[list[Any]]:
        contrasts = [stage._naming.contrasts() for stage in self.stages]
        choices = [[one.reference, *one.choices] for one in contrasts]
        if prod(map(len, choices)) > _MOST_SEQUENCES:
            raise DataError(
                f"There are {prod(map(len, choices))} fixed sequences of treatments to compare "
                f"the rule with, and the limit is {_MOST_SEQUENCES}. Merge arms, or drop a stage."
            )
        return choices

    def _values(self, steps: Sequence[Step], outcome: np.ndarray) -> Estimates:
        codes = [
            np.arange(len(labels)) if stage._naming.arms else np.array(labels)
            for stage, labels in zip(self.stages, self._choices, strict=True)
        ]
        with single_threaded():
            return sequence_values(steps, outcome, codes)

    @answer("value")
    def _own_value(self) -> Estimates:
        steps = []
        for stage, places in zip(self.stages, self._places, strict=True):
            cross = stage._cross
            made = held_out_decisions(cross, Policy(stage._naming.treatment, stage._sign))
            rows = np.flatnonzero(places >= 0)
            study = cross.study.take(rows)
            steps.append(
                Step(study, places[rows], cross.effects[rows], made.chosen[rows], made.allowance)
            )
        return self._values(steps, self._outcome)

    def _held_out_value(self, data: Any) -> Estimates:
        frame, steps = as_frame(data), []
        designs = encode_stages(frame, self.stages)
        studies = [s._held_out_study(d) for s, d in zip(self.stages, designs, strict=True)]
        sample, seed = studies[-1].sample, studies[-1].settings.seed
        for number in reversed(range(len(designs) - 1)):
            places = places_in(designs[number], designs[number + 1])
            sample = complete_from_later(studies[number].sample, sample, places, seed)
        for stage, design, whole in zip(self.stages, designs, studies, strict=True):
            places = places_in(designs[0], design)
            study = whole.take(np.flatnonzero(places >= 0))
            effects = stage._model.effects(study.sample.x)
            chosen = Policy(stage._naming.treatment, stage._sign).decide(effects)
            steps.append(Step(study, places[places >= 0], effects, chosen))
        return self._values(steps, sample.outcome)

    def value(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The mean outcome under the rules, as observed, and under each fixed sequence for all.

        It is sequentially doubly robust, and cross-fitted unless ``data`` is held out. ``"gain"``
        is how much better the rules do than the best fixed sequence: positive is better.
        """
        estimates = self._own_value if data is None else self._held_out_value(data)
        fixed = [f"all {', '.join(map(text, sequence))}" for sequence in product(*self._choices)]
        return estimate_table(estimates, ["rule", "observed", *fixed, "gain"], level)

    def summary(self, level: float = 0.95) -> Summary:
        """Each stage's fit, then the value of the whole sequence."""
        return self._answer("summary", lambda: self._summary(level), level == USUAL_LEVEL)

    def _summary(self, level: float) -> Summary:
        blocks: list[Block] = []
        said = []
        for number, stage in enumerate(self.stages, 1):
            blocks += [
                Prose(f"Stage {number}: {stage._naming.name}", ()),
                *report.fit_blocks(stage, level),
            ]
            said += [f"Stage {number}: {note}" for note in report.notes(stage)]
        if any(stage._study.lacks_overlap for stage in self.stages):
            closing = [report.NO_OVERLAP]
        else:
            value = self.value(level=level)
            blocks.append(report.value_block(value, level))
            closing = [about_value(value, self.stages[0]._sign, level, "sequence")]
        title = f"{self.stages[0]._estimator.title}, {len(self.stages)} stages"
        return Summary(title, [*blocks, Prose("Notes", said), Prose("Conclusion", closing)])

    def __repr__(self) -> str:
        return f"<itrstats {self.method} results, {len(self.stages)} stages: see .summary()>"


def places_in(first: Design, later: Design) -> np.ndarray:
    """For each row of the later sample, its place in the first one, or -1."""
    lookup = np.full(first.n_input, -1)
    lookup[first.kept] = first.position
    places = np.empty(len(later.kept), np.intp)
    places[later.position] = lookup[later.kept]
    return places


def encode_stages(frame: pd.DataFrame, stages: Sequence[Results]) -> list[Design]:
    designs: list[Design] = []
    lost = np.zeros(len(frame), bool)
    for number, stage in reversed(list(enumerate(stages))):
        designs.insert(0, stage._roles.encode(frame, history=History(number > 0, (), lost)))
        lost = designs[0].lost
    return designs
