"""A count as a rate, given each row's time at risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.text import number
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers
from itrstats.formula.frame import OptionColumn, Table
from itrstats.outcomes.base import Observed, Options, Outcome, missing_notes
from itrstats.outcomes.incomplete import TimesAtRisk
from itrstats.outcomes.wording import Labels, Wording, name_and_unit
from itrstats.sample import Incomplete, Sample

_TIMES = ("hours", "days", "weeks", "months", "years")


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate(Outcome):
    exposure: OptionColumn
    #: Whether averages are ratios of totals. In files of formats 1 to 3 each person counts once.
    of_totals: bool = True

    kind = "rate"
    saved = "exposure of_totals"
    ratio_name = "Rate ratio"
    bounds = (0.0, np.inf)
    goal = None

    @classmethod
    def learn(cls, expression: Expression, table: Table, options: Options) -> Outcome | None:
        exposure = options["exposure"]
        return exposure and cls(expression, Memory(), options["event"], exposure=exposure)

    def read(self, table: Table, absent: Bools, learn: bool = False) -> Observed:
        return self._rates(table, np.where(absent, np.nan, super().read(table, absent, learn)[0]))

    def read_part(self, table: Table, absent: Bools) -> Observed:
        return (
            self._rates(table, np.full(len(table), np.nan))
            if absent.all()
            else self.read(table, absent)
        )

    def _rates(self, table: Table, counts: Floats) -> Observed:
        """A row with no time at risk says nothing of its rate."""
        times, label = table[self.exposure.name], f"The exposure ({self.exposure.name.rstrip('=')})"
        if times.dtype.kind in "mM":
            raise DataError(f"{label} must be a number. For a duration, pass its .dt.days.")
        times = as_numbers(times, label)
        if (times < 0).any():
            raise DataError(
                f"{label} is negative in {(times < 0).sum()} row(s). Give the time at risk itself, "
                "and not its logarithm as for an offset."
            )
        if (counts < 0).any():
            raise DataError(
                f"exposure= is for a count, and {self.expression.name} is negative in "
                f"{(counts < 0).sum()} row(s). Recode any codes for 'unknown' as missing."
            )
        if impossible := np.count_nonzero((times == 0) & (counts > 0)):
            raise DataError(
                f"{impossible} row(s) have events but an exposure of 0, so their rate is infinite. "
                "Give them their true time at risk, such as half a day."
            )
        rates = counts / np.where(times > 0, times, np.nan)
        totalled = np.where(times > 0, counts, 0.0) if self.of_totals else None
        seen = TimesAtRisk.of(rates, exposure=times, counts=totalled)
        return np.nan_to_num(rates, nan=-1.0), seen

    @property
    def relative(self) -> tuple[str, str]:
        return self.ratio_name, "ratio"

    def events(self, sample: Sample) -> Floats | None:
        return None if self.adds_regrets else self._counts(sample)

    def _counts(self, sample: Sample) -> Floats:
        assert sample.incomplete is not None and sample.incomplete.exposure is not None
        return np.nan_to_num(sample.recorded) * sample.incomplete.exposure * sample.people

    @property
    def name(self) -> str:
        unit = self.exposure.name if self.exposure.in_data else "time"
        return f"{self.expression.name} per unit of {unit}"

    @property
    def quantity(self) -> str:
        return f"the rate of {self.name}"

    def wording(self, labels: Labels) -> Wording:
        time = self.exposure.name if self.exposure.in_data else "time"
        time, unit = name_and_unit(labels.get((time,)), time)
        per = f"per {unit.removesuffix('s')}" if unit.endswith(_TIMES) else f"per unit of {time}"
        name = self.display_name(labels) or self.expression.name
        return Wording(f"the rate of {name}", per)

    def facts(self, sample: Sample, total: float) -> list[tuple[str, str]]:
        assert sample.incomplete is not None and sample.incomplete.exposure is not None
        times = sample.incomplete.exposure * sample.people
        events, time = self._counts(sample).sum(), float(times @ sample.known)
        counted = f"{round(events, 2):.10g} events in {number(time)}"
        return [("Exposure", f"{self.exposure.name.rstrip('=')} ({counted})")]

    def notes(self, incomplete: Incomplete | None, absent: Bools) -> list[str]:
        return missing_notes(absent)

    def methods(self) -> list[str]:
        said = "Effects are differences in the rate of events per unit of time at risk."
        totals = "An average rate is the expected total count over the expected total exposure."
        return [said, totals] if self.of_totals else [said]
