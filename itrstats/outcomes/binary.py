"""An outcome that is 0 or 1."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.formula.frame import Table
from itrstats.outcomes.base import Outcome
from itrstats.outcomes.continuous import Continuous
from itrstats.outcomes.wording import POINTS, Labels, Wording
from itrstats.sample import Sample, is_binary


class Binary(Outcome):
    kind = simulated_as = "binary"
    binary = True
    bounds = (0.0, 1.0)

    def values(self, table: Table, learn: bool) -> Floats:
        values = super().values(table, learn)
        if not is_binary(values):
            raise DataError(
                f"The outcome {self.name} was 0 or 1 at fit, but has other values in these rows. "
                "Code it in the same way."
            )
        return values

    def with_regrets(self) -> Outcome:
        return Continuous(self.expression, self.memory, self.event, adds_regrets=True)

    @property
    def relative(self) -> tuple[str, str]:
        return "Risk ratio", "risk_ratio"

    def events(self, sample: Sample) -> Floats:
        return np.nan_to_num(sample.recorded) * sample.people

    @property
    def label(self) -> str:
        return text(1 if self.event is None else self.event)

    @property
    def quantity(self) -> str:
        return f"the probability that {self.name} = {self.label}"

    def wording(self, labels: Labels) -> Wording:
        name, event = self.display_name(labels), labels.get((self.name, self.label))
        if event is None and name is not None:
            # Only 1 or True can be taken to mean that what the name says has happened.
            event = name if self.event in (None, 1) else f"{name} = {self.label}"
        return Wording(f"the probability of {event}" if event else self.quantity, POINTS, 100)

    def facts(self, sample: Sample, total: float) -> list[tuple[str, str]]:
        return [("Event", f"{self.label} ({total:.0f} rows)")]
