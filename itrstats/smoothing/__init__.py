"""Kernel smoothing in one dimension. Knows nothing of treatments."""

from itrstats.smoothing.curve import local_polynomial

__all__ = ["local_polynomial"]
