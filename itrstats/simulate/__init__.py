"""The papers' simulation designs, each with its truth."""

from itrstats.simulate._ghosh import ghosh
from itrstats.simulate._simulation import Simulation

__all__ = ["Simulation", "ghosh"]
