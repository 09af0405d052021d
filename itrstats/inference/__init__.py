"""Uncertainty and decisions, written once for any effect model."""
