"""A blend of models of every shape."""

from itrstats.methods.ensemble.estimator import Ensemble

__all__ = ["Ensemble"]
