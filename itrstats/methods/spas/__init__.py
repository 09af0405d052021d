"""Sun's sparse additive selection."""

from itrstats.methods.spas.estimator import Spas

__all__ = ["Spas"]
