"""Every class that a file can hold: its tag, and the fields that are written.

Tags and fields are the format. To change one, raise the version and add a migration.
"""

from __future__ import annotations

from typing import NamedTuple

from itrstats.formula import curve, design, encoding, options, sample
from itrstats.formula.expressions import Expression
from itrstats.formula.factors import Coding
from itrstats.formula.filling import Filling
from itrstats.formula.survival import Survival
from itrstats.formula.treatment import TreatmentCoding
from itrstats.inference.axis import Population
from itrstats.inference.band import Strip
from itrstats.inference.estimates import Estimates
from itrstats.inference.heterogeneity import HeterogeneityTest
from itrstats.inference.pointwise import Jackknife
from itrstats.inference.scores import CrossFit, Scores
from itrstats.methods import links, tree
from itrstats.methods.base import Fit, PenaltyPath
from itrstats.methods.cate_sdr import CateSdr, _ReducedFit
from itrstats.methods.cste import Cste
from itrstats.methods.cste.curve import Backfitted
from itrstats.methods.cste.model import LogisticModel
from itrstats.methods.ensemble.estimator import Blend, Ensemble
from itrstats.methods.ensemble.outcomes import ArmBart, ArmIndices
from itrstats.methods.imave import Imave
from itrstats.methods.index_model import IndexModel
from itrstats.methods.mrkee import Mrkee
from itrstats.methods.mrkee.model import CurveFit, Curves
from itrstats.methods.reduction import Reduction
from itrstats.methods.regression import Regressions
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.methods.spas.model import AdditiveModel, Component, Expansion
from itrstats.methods.strl import Strl
from itrstats.nuisance.bart import Bart
from itrstats.nuisance.boosting import Boosted
from itrstats.nuisance.features import Family, Features
from itrstats.nuisance.learners import Prediction
from itrstats.nuisance.propensity import Assignment
from itrstats.nuisance.ridge import FoldFits
from itrstats.nuisance.study import Baseline, Settings, Study
from itrstats.results import summary
from itrstats.results.absent import Absent
from itrstats.results.answers import Refusal
from itrstats.results.curve import CurveResults
from itrstats.results.labels import Naming
from itrstats.results.results import Results
from itrstats.results.staged import StagedResults
from itrstats.smoothing.product import ProductSmoother
from itrstats.smoothing.splines import SmoothTerms


class Record(NamedTuple):
    """Each list of attributes is separated by spaces. A file drops their leading underscores."""

    kind: type
    always: str
    #: Written only with ``data=True``.
    rows: str = ""
    #: May hold the user's scikit-learn model, which is left out.
    models: str = ""
    #: Of no use once the fit is over, and None when loaded.
    spent: str = ""

    @property
    def saved(self) -> dict[str, str]:
        """Attributes, by their names in the file."""
        names = f"{self.always} {self.rows} {self.models}".split()
        return {name.lstrip("_"): name for name in names}


_FIT = "model covariance converged details extras cautions"
_INDEX = "centre directions link basis origin anchored pivots"

RECORDS: dict[str, Record] = {
    # Results
    "results": Record(Results, "_design _study _estimator _fit _reason _answers"),
    "staged_results": Record(StagedResults, "stages _answers", rows="_places _outcome"),
    "curve_results": Record(
        CurveResults, "_design _estimator _fit _sign _seed _n_jobs _automatic _answers"
    ),
    "absent": Record(Absent, "what"),
    # Answers
    "refusal": Record(Refusal, "message"),
    "naming": Record(Naming, "outcome name treatment arms doses"),
    "estimates": Record(Estimates, "values covariance df"),
    "heterogeneity": Record(HeterogeneityTest, "statistic pvalue"),
    "strip": Record(Strip, "grid estimate lower upper discrete"),
    "population": Record(Population, "edges mass at effect"),
    "jackknife": Record(Jackknife, "models contrasts pooled floor"),
    "summary": Record(summary.Summary, "_title _blocks"),
    "summary_facts": Record(summary.Facts, "pairs"),
    "summary_table": Record(summary.Table, "title header rows"),
    "summary_prose": Record(summary.Prose, "title paragraphs verbatim"),
    # How columns are read
    "design": Record(
        design.Design,
        "roles n_input n_dropped missing_counts notes",
        rows="sample data position kept lost",
    ),
    "roles": Record(
        design.Roles,
        "formula outcome outcome_memory binary event treatment covariates adjust working weights "
        "cluster propensity missing set_aside survival optional adds_regrets",
    ),
    "curve_design": Record(curve.CurveDesign, "names", rows="sample rows z"),
    "curve_names": Record(
        curve.CurveNames, "formula outcome covariate treatment arms working notes"
    ),
    "expression": Record(Expression, "name columns code categorical provided captured modules"),
    "coding": Record(Coding, "expression memory suffixes levels contrast"),
    "encoder": Record(encoding.Encoder, "codings recipes filling"),
    "recipe": Record(encoding.Recipe, "name term pieces"),
    "piece": Record(encoding.Piece, "factor number full"),
    "filling": Record(Filling, "values flags"),
    "survival": Record(Survival, "horizon estimand event"),
    "treatment_coding": Record(TreatmentCoding, "expression memory kind arms levels"),
    "source": Record(options.Source, "name in_data"),
    "known_propensity": Record(options.KnownPropensity, "entries labels"),
    "arms": Record(sample.Arms, "count"),
    "dose": Record(sample.Dose, "degree reference low high"),
    "categorical_term": Record(sample.Categorical, "columns patterns"),
    # The study
    "study": Record(Study, "settings", rows="sample _assignment"),
    "settings": Record(Settings, "seed n_jobs progress sign", models="propensity baseline"),
    "sample": Record(
        sample.Sample,
        "groups treatment categorical",
        rows="outcome x adjust assigned weights units propensity working incomplete",
    ),
    "incomplete": Record(sample.Incomplete, "", rows="known factors follow_up remote"),
    "follow_up": Record(sample.FollowUp, "horizon mean", rows="time event"),
    "assignment": Record(Assignment, "name averaged", rows="mean covariance bounded"),
    "baseline": Record(Baseline, "model marginal", rows="held_out"),
    "prediction": Record(Prediction, "name", rows="held_out", spent="predict"),
    "cross_fit": Record(CrossFit, "study model models", rows="folds effects scores"),
    "scores": Record(Scores, "study", rows="baseline effects residual precision"),
    # Methods and their options
    "single_index": Record(SingleIndex, "estimator anchor bandwidth kernel max_iter"),
    "imave": Record(Imave, "dimension main_effect screen keep anchor bandwidth max_iter"),
    "cate_sdr": Record(CateSdr, "dimension imputation smoother undersmooth anchor max_iter"),
    "cste": Record(Cste, "penalty criterion exempt link anchor bandwidth max_iter"),
    "strl": Record(
        Strl, "max_depth min_leaf tie trees draws chains iterations splits", models="outcome_model"
    ),
    "spas": Record(Spas, "criterion gamma df regret"),
    "ensemble": Record(Ensemble, "members"),
    "mrkee": Record(Mrkee, "estimator family bandwidth degree"),
    # Fits
    "fit": Record(Fit, _FIT, rows="baseline", spent="outcome_model"),
    "reduced_fit": Record(_ReducedFit, _FIT, rows="baseline arms effect", spent="outcome_model"),
    "reduction": Record(Reduction, "centre basis smoother converged"),
    "product_smoother": Record(ProductSmoother, "bandwidth degree order ridge"),
    "penalty_path": Record(PenaltyPath, "table columns modifiers prognostic chosen"),
    "backfitted": Record(Backfitted, "grid values se bandwidth"),
    "curve_fit": Record(CurveFit, "curves mean converged cautions", rows="operator totals"),
    "curves": Record(Curves, "grid values covariance df family bandwidths"),
    # Effect models
    "index_model": Record(IndexModel, _INDEX),
    "logistic_model": Record(
        LogisticModel,
        f"{_INDEX} baseline_centre baseline_direction baseline_link expected_direction leftovers",
    ),
    "constant_link": Record(links.Constant, "values"),
    "curve_link": Record(links.Curve, "grid values"),
    "surface_link": Record(links.Surface, "axes values limits"),
    "tree": Record(tree.TreeModel, "root width"),
    "split": Record(tree.Split, "test yes no"),
    "threshold": Record(tree.Threshold, "column value"),
    "among": Record(tree.Among, "term levels"),
    "leaf": Record(tree.Leaf, "arm effects"),
    "additive_model": Record(AdditiveModel, "width constant components limit"),
    "component": Record(Component, "expansion coefficients"),
    "expansion": Record(Expansion, "columns centre scale low high squared spline"),
    "smooth_terms": Record(SmoothTerms, "knots rotation"),
    "blend": Record(Blend, "weights models"),
    "regressions": Record(Regressions, "width columns models"),
    "ridge_fits": Record(FoldFits, "features coefficients family penalty"),
    "features": Record(Features, "used fences centre scale low high pairs smooth splines families"),
    "feature_family": Record(Family, "name terms stretch"),
    "boosted": Record(Boosted, "level columns thresholds leaves"),
    "bart": Record(Bart, "columns values signs trees offset binary usage rhat ess"),
    "arm_indices": Record(ArmIndices, "arms"),
    "arm_bart": Record(ArmBart, "bart count"),
}
