"""The default fit's ``params``: the effect's best linear projection on the formula's columns."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.heterogeneity.regression import Regressors, project_within
from itrstats.answers.parameters.modifiers import material
from itrstats.answers.parameters.uncompared import uncompared
from itrstats.design.redundancy import Screen
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.sample import Sample
from itrstats.scores.estimates import Estimates
from itrstats.scores.source import Part, Source
from itrstats.scores.within import Within


def _bearable(sample: Sample, columns: int) -> bool:
    """Beyond a mean leverage of a half, each row has more say in its own fit than all the rest."""
    return 2 * (columns + 1) <= sample.people.sum() and columns < len(sample)


@answer("selected_projection", when=lambda one: one.projects, saves=True)
def needs_selection(analysis: Analysis) -> bool:
    """Whether the formula has more columns than the rows can bear."""
    return not _bearable(analysis.sample, analysis.sample.x.shape[1])


@answer("projection_columns")
def projection_columns(analysis: Analysis) -> Ints:
    """All the columns or else the modifiers', less any that the compared rows cannot tell apart."""
    sample, encoder = analysis.sample, analysis.encoder
    used = np.arange(sample.x.shape[1])
    if needs_selection(analysis):
        chosen = set(material(analysis))
        used = np.flatnonzero([chosen.issuperset(own) for own in encoder.sources])
        used = used if _bearable(sample, len(used)) else used[:0]
    if not len(used):
        return used
    x, names = Within.of(sample).centred(sample.x[:, used]), [encoder.columns[j] for j in used]
    # If a factor's reference was not compared, its first level that was takes that place.
    first = {encoder.recipes[j].term: j for j in used[::-1]}
    ranks = [(encoder.precedence(first[encoder.recipes[j].term]), -j) for j in used]
    screen = Screen(x, names, ranks.__getitem__)
    screen.drop_collinear()
    return used[screen.kept]


def projection_of_scores(analysis: Analysis, source: Source) -> Estimates:
    """Contrast by contrast, as `projection` finds it."""
    used, sample = projection_columns(analysis), analysis.sample

    def encoded(part: Part) -> tuple[Floats, Bools]:
        return part.study.sample.x[:, used], np.ones(len(part.study.sample), bool)

    [centring] = source.centrings({"params": encoded})

    def read(part: Part) -> tuple[Floats, Ints]:
        x, known = encoded(part)
        return centring.centred(part, x, known), np.flatnonzero(known)

    with single_threaded():
        columns = Regressors.learn("params", (), read, sample.x[:, used], sample.weights)
        sources = [analysis.encoder.sources[j] for j in used]
        contrasts = analysis.naming.contrasts().matrix
        return project_within(source, analysis.roles, contrasts, columns, sources)[0]


def where_compared(analysis: Analysis, estimates: Estimates) -> Estimates:
    """Without the standard errors of what only a level that lacks an arm could tell."""
    used, sample = projection_columns(analysis), analysis.sample
    terms = [analysis.encoder.recipes[j].term for j in used]
    with single_threaded():
        unknown = uncompared(sample, sample.x[:, used], terms, analysis.naming.contrasts().matrix)
    return estimates.without_errors(unknown)


def projection_of(effects: Floats, sample: Sample, used: Ints) -> Floats:
    """The coefficients alone, for effects that are rows x contrasts."""
    x, weights = Within.of(sample).centred(sample.x[:, used]), sample.weights
    centre, scale = linalg.standardize(x, weights)
    line = linalg.least_squares(linalg.with_intercept((x - centre) / scale), effects, weights)
    slopes = line[1:] / scale[:, None]
    return np.vstack([line[0] - centre @ slopes, slopes]).T.ravel()


def for_all_rows(analysis: Analysis, draws: Floats, whole: Estimates) -> Floats:
    """Draws from a Dask frame's sample, moved and shrunk to stand for all the rows.

    In memory the sample is all the rows, and this changes nothing.
    """
    if analysis.lacks_overlap:
        return draws
    own = projection_of_scores(analysis, Source(known_scores=analysis.cross.scores))
    return whole.values + (draws - own.values) * np.nan_to_num(whole.se / own.se, nan=1.0)
