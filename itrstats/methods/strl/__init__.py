"""Sun's stochastic tree search for treatment rules."""

from itrstats.methods.strl.estimator import Strl

__all__ = ["Strl"]
