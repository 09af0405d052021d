"""Sun's multiply robust kernel estimating equations, for a curve under missing outcomes."""

from itrstats.methods.mrkee.estimator import ESTIMATORS, Mrkee

__all__ = ["ESTIMATORS", "Mrkee"]
