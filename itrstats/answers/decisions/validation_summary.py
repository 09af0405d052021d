"""What the summary of a validation says."""

from __future__ import annotations

import numpy as np

from itrstats._utils.text import listed, number, text, with_interval
from itrstats.answers.decisions.validated import Validated
from itrstats.documents.document import Document, Passage, Prose, Tabular
from itrstats.documents.tables import estimate_passage

#: The customary bound on a standardized difference that does not matter.
_ALIKE = 0.1
_MOST_SHOWN = 8


def _people(found: Validated) -> tuple[str, list[Passage]]:
    if found.internal and (table := found.by_group) is not None:
        name = "" if table.index.name is None else f" ({table.index.name})"
        return (
            f"Each of {table.index.nunique()} groups{name} was judged by a fit to the others, "
            f"{found.nobs} people in all. The intervals are for these groups together. The "
            "ranking and the calibration's slope compare people within groups."
        ), []
    said = f"The model was frozen and judged on {found.nobs} other people."
    if found.people is None:
        return f"{said} Its file does not say what the first study's people were like.", []
    apart = found.people["difference"].abs().sort_values(ascending=False, kind="stable")
    # Chance alone gives differences of about this size.
    chance = 3 * np.sqrt(1 / found.nobs + 1 / found.analysis.nobs)
    names = list(apart.index[apart > max(_ALIKE, chance)])
    said += (
        f" They differ most in {listed(names[:4])}."
        if names
        else " They resemble the first study's."
    )
    if found.unsupported:
        said += f" For {found.unsupported} of them the predictions are extrapolations."
    rows = [
        [str(name), number(fitted, 3), number(new, 3), f"{difference:.2f}"]
        for name, fitted, new, difference in found.people.loc[
            apart.index[:_MOST_SHOWN]
        ].itertuples()
    ]
    header = ["fitted", "new", "standardized difference"]
    return said, [Tabular("Means of the variables that differ most", header, rows)]


def _contrast(found: Validated, label: str) -> str:
    effect, area, level = found.effect.loc[label], found.qini.loc[label], found.level
    slope = found.calibration[found.calibration["contrast"] == label].loc["slope"]
    said = (
        f"For {label}, the model predicts an average effect of {number(effect['predicted'], 3)}, "
        f"and these data give {with_interval(effect, level)}."
    )
    if np.isnan(slope["estimate"]):
        return f"{said} It predicts the same for all, so there is no ranking to judge."
    ranks = "is not shown by its Qini curve to rank people better than chance"
    if slope["lower"] > 0:
        ranks += ", although the effect does rise with its prediction"
    if area["lower"] > 0 or area["upper"] < 0:
        ranks = f"ranks people {'better' if area['lower'] > 0 else 'worse'} than chance"
    size = "overstates" if slope["upper"] < 1 else "understates" if slope["lower"] > 1 else ""
    sized = f", and {size} how much the effect varies" if size else ""
    return f"{said} It {ranks}{sized}."


def _by_group(found: Validated) -> tuple[list[str], list[Passage]]:
    if (table := found.by_group) is None:
        return [], []

    def cell(*values: float) -> str:
        shown = "{} ({} to {})".format(*(number(one, 2) for one in values))
        return "" if np.isnan(values[1]) else "0" if values[1] == values[2] == 0 else shown

    passages: list[Passage] = []
    for label, part in table.groupby("contrast", sort=False):
        rows = [
            [
                text(row.Index),
                str(row.n),
                number(row.predicted, 2),
                cell(row.estimate, row.lower, row.upper),
                cell(row.gain, row.gain_lower, row.gain_upper),
            ]
            for row in part.itertuples()
        ]
        title = f"In each group ({label}), with {100 * found.level:g}% intervals"
        passages.append(Tabular(title, ["n", "predicted", "effect", "rule's gain"], rows))
    own = table[~table.index.duplicated()]
    better, worse = (own["gain_lower"] > 0).sum(), (own["gain_upper"] < 0).sum()
    said = (
        f"Of the {len(own)} groups, the rule clearly gains in {better} and clearly loses in "
        f"{worse}, with no allowance for their number."
    )
    return [said] if better or worse else [], passages


def validation_document(found: Validated) -> Document:
    level, gain = found.level, found.value.loc["gain"]
    opening, people = _people(found)
    verdict = (
        "improves on"
        if gain["lower"] > 0
        else "does worse than"
        if gain["upper"] < 0
        else "is not shown to improve on"
    )
    rule = (
        f"Its rule {verdict} the best single treatment here: the gain is "
        f"{with_interval(gain, level)}."
    )
    if not gain["se"] > 0:
        rule = "Its rule gives everyone the treatment that is best here."
    lines = found.calibration.set_index("contrast", append=True).swaplevel()
    values = found.value.assign(pvalue=found.value["pvalue"].where(found.value.index == "gain"))
    counted, groups = _by_group(found)
    effects = [_contrast(found, one) for one in found.effect.index]
    passages = [
        Prose("Conclusion", [opening, *effects, rule, *counted]),
        *groups,
        *people,
        estimate_passage("Calibration: ideally the intercept is 0 and the slope 1", lines, level),
        estimate_passage("Area under the Qini curve", found.qini, level),
        estimate_passage("Mean outcome under each policy", values, level),
        *([Prose("Notes", found.notes)] if found.notes else []),
    ]
    return Document(f"Validation of the rule for {found.analysis.naming.name}", passages)
