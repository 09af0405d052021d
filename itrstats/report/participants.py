"""The report's account of who was analysed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from itrstats._utils.text import number, text
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.characteristics import (
    BASELINE_TABLE,
    arm_counts,
    characteristics,
    exclusions,
)
from itrstats.documents.document import Facts, Prose, Tabular
from itrstats.fitted.absent import Absent
from itrstats.plots.marks import MOST_ROWS
from itrstats.report.methods import stated
from itrstats.report.page import Item, attempt
from itrstats.report.words import Words


def _rows(words: Words, by_arm: bool) -> list[Item]:
    analysis = words.analysis
    design, fitted, people = analysis.design, analysis.nobs, []
    if not isinstance(design.sample, Absent) and (counted := analysis.fitted.counted_rows):
        fitted, people = counted, [["People in those rows", f"{analysis.nobs:,}"]]
    counts = {
        "In the data": design.n_input,
        "Left out for missing values": design.n_dropped,
        "Left out for the other reasons below": design.n_input - design.n_dropped - fitted,
        "Analysed": fitted,
    }
    rows = [[name, f"{count:,}"] for name, count in counts.items() if count or "missing" in name]
    rows[2:2] = [
        [f"\N{EM SPACE}missing {words.names.variable(name.rstrip('='))}", f"{count:,}"]
        for name, count in design.missing_counts.items()
    ][:MOST_ROWS]
    rows += people
    if compared := stated(analysis).get("Rows compared"):
        rows.append(["\N{EM SPACE}in whom the treatments can be compared", f"{int(compared):,}"])
    several = ". A row can lack several values" if len(design.missing_counts) > 1 else ""
    said = [words.note(note) for note in design.notes if re.search(r"\brows?\b", note)]
    notes: list[Item] = [Prose("", said)] if said else []
    if by_arm and len(rows) == 3 and not design.n_dropped:
        # Everyone was analysed, as the table by arm shows.
        return notes
    return [Tabular(f"Rows of the data{several}", ["rows"], rows), *notes]


def _flow(words: Words, header: dict[str, str]) -> Tabular:
    """Each arm from the data to its events, as the CONSORT diagram has it."""
    analysis, lines = words.analysis, dict[str, pd.Series]()
    counts = arm_counts(analysis).set_axis(list(header))
    if (found := exclusions(analysis)) is not None:
        # Where a row counts several people, the table has both.
        counted = not np.array_equal(found.loc["fitted", ""][list(header)], counts["Analysed"])
        titles = {
            "given": "Rows in the data" if counted else "In the data",
            "dropped": "Left out for missing values",
            "other": "Left out for other reasons",
            "fitted": "Rows analysed" * counted,
        }
        for (kind, name), own in found.T.items():
            lacks = f"\N{EM SPACE}missing {words.names.variable(name.rstrip('='))}"
            if (title := titles.get(kind, lacks)) and (own.any() or kind == "dropped"):
                lines[title] = own
        # Arms that were not compared, and rows of no known arm, come after the others.
        header = header | {
            arm: words.arm(arm) if arm else "arm unknown"
            for arm in found.columns[found.any()]
            if arm not in header
        }
    lines["People analysed" if "Rows analysed" in lines else "Analysed"] = counts["Analysed"]
    if "With a known outcome" in counts:
        end = words.outcome.horizon
        unseen = f"censored before {end}" if end else "outcome missing"
        lines[f"\N{EM SPACE}{unseen}"] = counts["Analysed"] - counts["With a known outcome"]
    if "Events" in counts:
        by = f" by {words.outcome.horizon}" * bool(words.outcome.horizon)
        lines[f"Events{by}"] = counts["Events"]
    rows = [[name, *(f"{own.get(arm, 0):,.0f}" for arm in header)] for name, own in lines.items()]
    title = "Participants" + " and events" * ("Events" in counts) + " by arm"
    return Tabular(title, list(header.values()), rows)


def _baseline(words: Words) -> list[Item]:
    analysis, names, rows = words.analysis, words.names, []
    if not BASELINE_TABLE.holds(analysis.kinds):
        return []
    naming = population_of(analysis).assignment
    header = {text(arm): names.named_arm(naming, arm) for arm in naming.arms}
    for (name, level), part in (
        characteristics(analysis).query("arm >= 0").groupby(["variable", "level"], sort=False)
    ):
        cells = [
            "" if not n else f"{mean:.1%}" if level else f"{number(mean, 3)} ({number(sd, 3)})"
            for n, mean, sd in part[["n", "mean", "sd"]].to_numpy()
        ]
        rows.append([names.variable(name) + f" = {names.level(name, level)}" * bool(level), *cells])
    title = "Baseline characteristics by arm: mean (standard deviation), or percentage"
    return [_flow(words, header), *[Tabular(title, list(header.values()), rows)] * bool(rows)]


def participants_section(words: Words, facts: Sequence[Item]) -> list[Item]:
    by_arm = attempt("Baseline characteristics", partial(_baseline, words))
    if counted := any(isinstance(one, Tabular) for one in by_arm):
        facts = [
            Facts([pair for pair in one.pairs if pair[0] != "Arms (rows)"])
            if isinstance(one, Facts)
            else one
            for one in facts
        ]
    return [*_rows(words, counted), *by_arm, *facts]
