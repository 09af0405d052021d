"""For each claimed modifier, the facts that the questions of ICEMAN ask for."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from itrstats._utils.text import listed, p_value
from itrstats.answers.subgroups.credibility import (
    MOST_CLAIMS,
    SUGGESTIVE,
    Division,
    SubgroupAnalyses,
)
from itrstats.documents.document import Facts, Prose, Tabular
from itrstats.fitted.display import DisplayNames
from itrstats.report.page import Heading, Item
from itrstats.report.trials import strata_names, strata_words
from itrstats.report.words import ENDS, Words, interval_cells

_FOR_AUTHORS = Prose(
    "Questions that only the authors can answer",
    [
        "Did a dated protocol say in which group the effect would be larger, and was it right?",
        "What do earlier studies say of this modifier?",
        "Were other variables, cut-points, outcomes or models tried outside this report?",
        "Was the variable measured before the treatment was assigned?",
        "Which scale was chosen beforehand, and how credible is the claim in the end?",
    ],
)


def protocol_columns(protocol: SubgroupAnalyses | None) -> set[str]:
    """The columns that a prespecified variable is made from alone."""
    divisions = protocol.divisions.values() if protocol else ()
    return {one.sources[0] for one in divisions if len(one.sources) == 1}


def protocol_names(names: DisplayNames, protocol: SubgroupAnalyses | None) -> DisplayNames:
    divisions = protocol.divisions.items() if protocol else ()
    return names.with_aliases({k: one.sources[0] for k, one in divisions if len(one.sources) == 1})


def _cut(division: Division, prespecified: bool) -> str:
    if division.cut is None:
        return "No. Its groups are its own values."
    if division.cut == "user":
        return "Yes, at the points that the authors gave."
    if prespecified:
        return "Yes, at this study's quartiles, and the test compares those groups."
    return "Not for the test, which uses its values. The table below cuts it at its quartiles."


def _comparison(words: Words, division: Division) -> str:
    if not strata_names(words):
        return "Within one study. No trials or centres were given as strata."
    if division.between:
        return (
            f"Between {strata_words(words)}, each of which lies in one group. Anything else that "
            "differs between them could explain the interaction."
        )
    return f"Within {strata_words(words)}."


def _tests(words: Words, found: SubgroupAnalyses, name: str) -> list[tuple[str, str]]:
    several = found.tests["contrast"].nunique() > 1
    return [
        (
            f"Interaction, {words.scale(row.scale)}",
            f"For {words.own_arm(row.contrast)}, " * several
            + f"{p_value(row.pvalue)}, or {p_value(row.adjusted)} allowing for multiplicity.",
        )
        for row in found.tests[found.tests["variable"] == name].dropna().itertuples()
    ]


def _estimates(words: Words, found: SubgroupAnalyses, name: str) -> list[Item]:
    if not found.plain:
        return []
    first, header, columns = found.plain["difference"].loc[name], [], []
    for scale, table in found.plain.items():
        both = [table, *([found.shrunk[scale]] if scale in found.shrunk else [])]
        cells = interval_cells(pd.concat(one.loc[name, ENDS] for one in both), words.factor(scale))
        header += [words.scale(scale), "shrunken"][: len(both)]
        columns += [cells[start : start + len(first)] for start in range(0, len(cells), len(first))]
    several = first["contrast"].nunique() > 1
    rows = [
        [
            f"{words.own_arm(contrast)}: " * several + words.names.level(name, group),
            *row,
        ]
        for (group, contrast), *row in zip(first["contrast"].items(), *columns, strict=True)
    ]
    title = f"The effect (95% CI) against {words.reference}, by {words.names.variable(name)}."
    title += f" Differences are{words.in_unit}." * bool(words.in_unit)
    return [Tabular(title, header, rows)]


def _claim(
    words: Words, found: SubgroupAnalyses, name: str, protocol: SubgroupAnalyses | None, count: str
) -> list[Item]:
    planned = "No, so the finding is exploratory."
    if found is protocol:
        planned = "Yes, by the authors' account."
    elif name in protocol_columns(protocol):
        planned = "The variable was, but this test of it was not."
    pairs = [("Prespecified", planned), ("Variables tested", count), *_tests(words, found, name)]
    if division := found.divisions.get(name):
        pairs.append(("Cut into groups", _cut(division, found is protocol)))
        pairs.append(("Comparison", _comparison(words, division)))
    title = Prose(words.names.variable(name), [])
    return [title, Facts(pairs), *_estimates(words, found, name)]


def _count(families: Sequence[tuple[str, SubgroupAnalyses]]) -> str:
    return listed([f"{one.tests['variable'].nunique()} {how}" for how, one in families]) + "."


def credibility_section(
    words: Words, protocol: SubgroupAnalyses | None, explored: SubgroupAnalyses | None
) -> list[Item]:
    named = ("prespecified", protocol), ("in the exploratory tests", explored)
    families = [(how, one) for how, one in named if one is not None]
    if not any(one.claims for _, one in families):
        return []
    which = "each variable whose exploratory test has an adjusted p-value below 0.05"
    if protocol:
        which = f"each prespecified variable with an interaction at p < {SUGGESTIVE}, and {which}"
    items: list[Item] = [
        Heading("How credible is each apparent modifier?"),
        "These are the facts that the questions of ICEMAN (Schandelmaier et al. 2020) need, for "
        f"{which}. Being listed here does not make a variable a modifier. A shrunken estimate is "
        "drawn towards the overall effect as far as the data support, since the subgroup that "
        "stands out most is usually overstated.",
    ]
    for _, found in families:
        for name in found.claims[:MOST_CLAIMS]:
            items += _claim(words, found, name, protocol, _count(families))
        if rest := found.claims[MOST_CLAIMS:]:
            items.append(f"Weaker, and not appraised here: {len(rest)} more.")
    return [*items, _FOR_AUTHORS]
