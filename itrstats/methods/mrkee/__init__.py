"""Multiply robust kernel estimating equations: a curve from outcomes that are partly missing."""

from itrstats.methods.mrkee.estimator import Mrkee

__all__ = ["Mrkee"]
