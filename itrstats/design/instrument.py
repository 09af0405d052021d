"""The offer of a treatment, as an instrument for taking it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from itrstats.design.options import OptionColumn
from itrstats.design.treatment import TreatmentCoding, learn_treatment
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import resolve
from itrstats.formula.frame import Table, listing
from itrstats.formula.parsing import parse_factor


@dataclass(frozen=True, eq=False)
class Instrument:
    source: OptionColumn
    coding: TreatmentCoding

    @classmethod
    def learn(cls, source: OptionColumn, table: Table, treatment: TreatmentCoding) -> Instrument:
        name = source.name.rstrip("=")
        if len(treatment.arms) != 2:
            kind = f"has {len(treatment.arms)} arms" if treatment.arms else "is a dose"
            raise FormulaError(
                f"instrument= needs a treatment with two arms, and {treatment.name} {kind}. Make "
                f"it binary, or put {name} after the | to estimate the effect of the offer."
            )
        values = list(dict.fromkeys(table[source.name].tolist()))
        if len(values) != 2:
            raise DataError(
                f"The instrument must take two values, offered and not, and {name} takes "
                f"{len(values)} ({listing(values)}). Make it binary."
            )
        columns = {source.name: None}
        factor = parse_factor(f"Q({source.name!r})", columns, "instrument")
        expression = replace(resolve(factor, columns, {}, len(table)), name=name)
        return cls(source, learn_treatment(expression, table, None))
