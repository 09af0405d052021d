"""The report's section on the confidence band."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from itrstats.answers.band.band_plot import default_plot
from itrstats.answers.band.shown import shown_band
from itrstats.documents.document import Tabular
from itrstats.report.contents import region_passage
from itrstats.report.page import Figure, Item, figure
from itrstats.report.words import Words


def band_figure(words: Words) -> Figure:
    return figure(
        partial(default_plot, words.analysis, None, shown=words.names),
        "The effect with its simultaneous confidence band. The strip at the top gives the "
        "verdicts, and the share of people under each. Where the band is undecided it is too wide "
        "to tell, which does not show that the effect is different there.",
    )


def band_section(words: Words, drawn: bool) -> list[Item]:
    analysis = words.analysis
    found = shown_band(analysis)
    shows = "above zero it shows a higher outcome, on the other side a lower one"
    if found.sign is not None:
        side = "above" if found.sign > 0 else "below"
        shows = f"{side} zero it shows benefit, on the other side it shows harm"
    axis = {
        "index": "People are ordered by their index, a weighted sum of their covariates.",
        "risk": "The fit finds next to no variation in the effect, so people are ordered by the "
        "outcome expected for them under the reference.",
        "effect": "People are ordered by the effect that is predicted for them.",
    }.get(found.along.name, f"People are ordered by {words.axis(found.along)}.")
    regions = region_passage(words, found)
    if found.chosen:
        axis += " The data chose this axis, and the band is widened to allow for that."
    if all(found.averages):
        axis = (
            "The axis tells nobody apart, so the band is one interval for the average effect. Its "
            "verdict says nothing of any share of people."
        )
        regions = Tabular(
            "The band's verdict", ["verdict"], [[row[0], row[-2]] for row in regions.rows]
        )
    if len(analysis.naming.contrasts().choices) > 1:
        axis += (
            " All the comparisons are covered together, so one can be undecided here although "
            "its own interval for the average excludes zero."
        )
    if (found.regions.groupby("contrast")["share"].sum() < 1 - 1e-6).any():
        title = f"{regions.title}. People beyond the band's ends are in no region."
        regions = replace(regions, title=title)
    return [
        f"{axis} The band holds everywhere at once with 95% confidence. Where it lies wholly "
        f"{shows}, and where it includes zero it is undecided. It concerns the mean effect in "
        "people who are alike, not any one person's.",
        "The band is drawn in Figure 1." if drawn else band_figure(words),
        words.shown(regions),
    ]
