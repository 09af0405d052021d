"""Guo, Zhou and Ma's covariate-specific treatment effect curve."""

from itrstats.methods.cste.estimator import Cste

__all__ = ["Cste"]
