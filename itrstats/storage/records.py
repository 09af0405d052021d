"""The format's vocabulary: each kind of value that a file can hold, by its tag and its fields.

Tags and the fields' names are the format. The classes that they are read into are not: when an
attribute is renamed, write ``field=attribute``, and give a new one a default.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from itrstats import sample
from itrstats.answers.band.histogram import Histogram
from itrstats.answers.band.simultaneous import ContrastBand
from itrstats.answers.decisions.forms import ValuedRule
from itrstats.answers.heterogeneity.overall import HeterogeneityTest
from itrstats.answers.parameters.tidy import Parameters
from itrstats.answers.people.pointwise import Jackknife
from itrstats.design import Roles, options
from itrstats.design.instrument import Instrument
from itrstats.design.treatment import TreatmentCoding
from itrstats.documents.document import Document, Facts, Prose, Tabular
from itrstats.fitted.absent import Absent
from itrstats.fitted.cache import Refusal
from itrstats.fitted.edges import Edges
from itrstats.fitted.labels import Naming
from itrstats.fitted.support import Support
from itrstats.formula import encoding
from itrstats.formula.expressions import Expression
from itrstats.formula.factors import Coding
from itrstats.formula.filling import Filling
from itrstats.learners.bart.model import Bart
from itrstats.learners.boosting.model import Boosted
from itrstats.learners.features import Family, Features
from itrstats.learners.process import Process
from itrstats.learners.ridge import FoldFits
from itrstats.methods.cate_sdr import CateSdr
from itrstats.methods.comparators.estimators import ConstantEffect
from itrstats.methods.cste import Cste
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.imave import Imave
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.methods.strl import Strl
from itrstats.models import extras, links, nodes
from itrstats.models.additive import AdditiveModel
from itrstats.models.arms import ArmDifferences
from itrstats.models.blend import Blend
from itrstats.models.components import Component, TermBasis
from itrstats.models.index import IndexModel
from itrstats.models.logistic import LogisticModel
from itrstats.models.regression import Regressions
from itrstats.models.risk import LinkedModel, LinkScale, MeanOutcome, RatioModel
from itrstats.models.tree import TreeModel
from itrstats.nuisance.arms import ArmOutcomes, Inputs
from itrstats.nuisance.positivity import Between, Gap, Level
from itrstats.nuisance.propensity import PropensityModel
from itrstats.nuisance.study import Settings
from itrstats.outcomes import KINDS
from itrstats.outcomes.incomplete import CensoredTimes, PartlyMissing, TimesAtRisk, kind_with
from itrstats.rules.card import Card, CardRow, Item
from itrstats.rules.conditions import Condition
from itrstats.rules.short import ShortRule
from itrstats.sample.blocks import Blocks
from itrstats.sample.cells import Cells
from itrstats.sample.link import OutcomeLink
from itrstats.scores.estimates import Estimates
from itrstats.smoothing.product import ProductSmoother
from itrstats.smoothing.splines import SmoothTerms


class Record(NamedTuple):
    kind: type
    #: Separated by spaces.
    names: str
    #: Further fields, which may hold the user's scikit-learn model. That is left out.
    models: str = ""
    #: If the tag stands for several subclasses of ``kind``: which one has these attributes.
    subclass: Callable[[Mapping[str, Any]], type] | None = None

    @property
    def fields(self) -> dict[str, str]:
        """The class's attributes, by their names in the file."""
        pairs = (name.partition("=") for name in f"{self.names} {self.models}".split())
        return {name: attribute or name for name, _, attribute in pairs}


_ENCODER = {
    "roles": Record(
        Roles,
        "formula outcome treatment covariates adjust working sources propensity missing set_aside "
        "optional instrument block_columns",
    ),
    "expression": Record(Expression, "name columns code categorical provided captured modules"),
    "coding": Record(Coding, "expression memory suffixes levels contrast"),
    "encoder": Record(encoding.Encoder, "codings recipes filling"),
    "recipe": Record(encoding.Recipe, "name term pieces"),
    "piece": Record(encoding.Piece, "factor number full"),
    "filling": Record(Filling, "values flags"),
    "treatment_coding": Record(TreatmentCoding, "expression memory kind arms levels alphabetical"),
    "instrument": Record(Instrument, "source coding"),
    "source": Record(options.OptionColumn, "name in_data"),
    "known_propensity": Record(options.KnownPropensity, "entries labels"),
    "arms": Record(sample.Arms, "count"),
    "dose": Record(sample.Dose, "degree reference low high knots jumps spans learned usual"),
    "categorical_term": Record(sample.Categorical, "columns patterns"),
    "support": Record(Support, "gaps descriptions limits margins tails edges"),
    "edges": Record(Edges, "low high reach gaps in_gaps"),
    "gap": Record(Gap, "conditions arm rows clear"),
    "level": Record(Level, "term level"),
    "between": Record(Between, "column low high"),
    "naming": Record(Naming, "outcome name treatment arms doses alphabetical"),
}
_OUTCOMES = {
    f"{one.kind}_outcome": Record(one, f"expression memory event adds_regrets {one.saved}")
    for one in KINDS
}
_METHODS = {
    "settings": Record(Settings, "seed n_jobs progress sign trim", models="propensity baseline"),
    "single_index": Record(SingleIndex, "estimator anchor bandwidth kernel max_iter"),
    "imave": Record(Imave, "dimension main_effect screen keep anchor bandwidth max_iter"),
    "cate_sdr": Record(CateSdr, "dimension imputation smoother undersmooth anchor max_iter"),
    "cste": Record(Cste, "penalty criterion exempt link anchor bandwidth max_iter"),
    "strl": Record(
        Strl, "max_depth min_leaf tie trees draws chains iterations splits", models="outcome_model"
    ),
    "spas": Record(Spas, "criterion gamma df regret ratio"),
    "ensemble": Record(Ensemble, "members"),
    "constant": Record(ConstantEffect, ""),
}
_INDEX = "centre directions link basis origin anchored pivots"
_EFFECT_MODELS = {
    "index_model": Record(IndexModel, _INDEX),
    "logistic_model": Record(
        LogisticModel,
        f"{_INDEX} baseline_centre baseline_direction baseline_link expected_direction leftovers "
        "scatter",
    ),
    "constant_link": Record(links.Constant, "values"),
    "curve_link": Record(links.Curve, "grid values"),
    "surface_link": Record(links.Surface, "axes values limits"),
    "tree": Record(TreeModel, "root width"),
    "split": Record(nodes.Split, "test yes no"),
    "threshold": Record(nodes.Threshold, "column value"),
    "among": Record(nodes.Among, "term levels"),
    "leaf": Record(nodes.Leaf, "arm effects"),
    "condition": Record(Condition, "column cut levels missing others"),
    "short_rule": Record(ShortRule, "root name choices"),
    "card": Record(Card, "items name choices needs bands outcome limits"),
    "card_item": Record(Item, "gap tests points span had_gaps"),
    "card_band": Record(CardRow, "low high effect lower upper share"),
    "distilled": Record(ValuedRule, "tree=form estimates names"),
    "additive_model": Record(AdditiveModel, "width constant components limit"),
    "component": Record(Component, "expansion coefficients"),
    "expansion": Record(TermBasis, "columns centre scale low high squared spline"),
    "smooth_terms": Record(SmoothTerms, "knots rotation"),
    "blend": Record(Blend, "weights models explains"),
    "mean_outcome": Record(MeanOutcome, "link smooth share trees limits unit"),
    "ratio_model": Record(RatioModel, "width risk slopes"),
    "linked_model": Record(LinkedModel, "model scale"),
    "link_scale": Record(LinkScale, "risk link flat factor"),
    "outcome_link": Record(OutcomeLink, "ceiling of_hazard of_time adverse"),
    "regressions": Record(Regressions, "width columns models used"),
    "ridge_fits": Record(FoldFits, "features coefficients family penalty"),
    "features": Record(Features, "used fences centre scale low high pairs smooth splines families"),
    "feature_family": Record(Family, "name terms stretch curved"),
    "boosted": Record(Boosted, "level used signs columns thresholds leaves"),
    "process": Record(Process, "used warps landmarks ratio level coefficients holds_rows"),
    "bart": Record(Bart, "columns values signs trees offset binary usage rhat ess"),
    "arm_differences": Record(ArmDifferences, "outcomes active=used"),
    "arm_outcomes": Record(ArmOutcomes, "inputs models"),
    "arm_inputs": Record(Inputs, "columns coding crossed dose"),
}
_TABLES = {
    "penalty_path": Record(extras.PenaltyPath, "table columns modifiers prognostic chosen"),
    "backfitted": Record(extras.Backfitted, "grid values se bandwidth"),
    "reduction": Record(extras.Reduction, "centre basis smoother converged"),
    "product_smoother": Record(ProductSmoother, "bandwidth degree order ridge"),
}
_ANSWERS = {
    "absent": Record(Absent, "what"),
    "refusal": Record(Refusal, "message"),
    "estimates": Record(Estimates, "values covariance df"),
    "parameters": Record(Parameters, "title names estimates"),
    "heterogeneity": Record(HeterogeneityTest, "statistic pvalue"),
    "band": Record(ContrastBand, "grid estimate lower upper discrete"),
    "population": Record(Histogram, "edges mass at effect"),
    "jackknife": Record(Jackknife, "models contrasts pooled floor shape share df"),
    "summary": Record(Document, "title blocks=passages"),
    "summary_facts": Record(Facts, "pairs kind"),
    "summary_table": Record(Tabular, "title header rows kind"),
    "summary_prose": Record(Prose, "title paragraphs verbatim kind"),
}
_ROWS = {
    "sample": Record(
        sample.Sample,
        "outcome x groups adjust assigned treatment weights units propensity working categorical "
        "incomplete uptake blocks cells",
    ),
    "blocks": Record(Blocks, "codes members levels leverage"),
    "cells": Record(Cells, "codes people copies"),
    "uptake": Record(sample.Uptake, "taken outcome compliance effect untreated strength"),
    "incomplete": Record(
        sample.Incomplete,
        "known factors follow_up remote models exposure counts",
        subclass=kind_with,
    ),
    "follow_up": Record(sample.FollowUp, "time event horizon mean competing cause adverse entry"),
    "propensity": Record(PropensityModel, "mean covariance bounded name known constant balanced"),
}
RECORDS: dict[str, Record] = (
    _ENCODER | _OUTCOMES | _METHODS | _EFFECT_MODELS | _TABLES | _ANSWERS | _ROWS
)


#: By class, the same with its tag.
TAGS = {record.kind: (tag, record) for tag, record in RECORDS.items()}
TAGS |= dict.fromkeys((PartlyMissing, CensoredTimes, TimesAtRisk), TAGS[sample.Incomplete])


def register(records: dict[str, Record]) -> None:
    """For a kind of result that is whole in its own folder."""
    RECORDS.update(records)
    TAGS.update({record.kind: (tag, record) for tag, record in records.items()})
