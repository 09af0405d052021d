"""Individualized treatment rules: who should get which treatment.

>>> import itrstats as itr
>>> df = itr.datasets.load("nsw")
>>> res = itr.fit("re78 ~ age + educ + re75 | treat", df)
>>> res.nobs
445
"""

from typing import TYPE_CHECKING

from itrstats import datasets, simulate, smoothing
from itrstats._version import __version__
from itrstats.answers.band.band import Band
from itrstats.api.compare import compare
from itrstats.api.fit import fit
from itrstats.api.index_methods import cate_sdr, cste, imave, single_index
from itrstats.api.load import load
from itrstats.api.methods import ensemble, mrkee, spas, strl
from itrstats.api.power import power
from itrstats.errors import ConvergenceWarning, DataError, DataWarning, FormulaError
from itrstats.mrkee.results import CurveResults
from itrstats.pooling.results import pool
from itrstats.results.results import Results
from itrstats.results.rule import Rule
from itrstats.results.scorecard import Scorecard
from itrstats.stages.results import StagedResults
from itrstats.tradeoff.results import Tradeoff, tradeoff

if TYPE_CHECKING:
    from itrstats.api.regressor import EffectRegressor
else:
    # scikit-learn is slow to import, so the class that extends it is loaded on first use.
    def __getattr__(name: str) -> type:
        if name != "EffectRegressor":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from itrstats.api.regressor import EffectRegressor

        return EffectRegressor

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Band",
    "ConvergenceWarning",
    "CurveResults",
    "DataError",
    "DataWarning",
    "EffectRegressor",
    "FormulaError",
    "Results",
    "Rule",
    "Scorecard",
    "StagedResults",
    "Tradeoff",
    "__version__",
    "cate_sdr",
    "compare",
    "cste",
    "datasets",
    "ensemble",
    "fit",
    "imave",
    "load",
    "mrkee",
    "pool",
    "power",
    "simulate",
    "single_index",
    "smoothing",
    "spas",
    "strl",
    "tradeoff",
]
