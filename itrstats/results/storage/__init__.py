"""Saved rules. docs/saving.md describes the format, which is a promise for good."""

from itrstats.results.storage.files import load, save

__all__ = ["load", "save"]
