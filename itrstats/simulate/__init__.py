"""The papers' simulation designs, each with its truth."""

from itrstats.simulate._ghosh import ghosh
from itrstats.simulate._guo_zhou_ma import guo_zhou_ma
from itrstats.simulate._huang_yang import huang_yang
from itrstats.simulate._liang_yu import liang_yu
from itrstats.simulate._simulation import Simulation
from itrstats.simulate._stages import StagedSimulation
from itrstats.simulate._sun_additive import sun_additive
from itrstats.simulate._sun_missing import CurveSimulation, sun_missing
from itrstats.simulate._sun_trees import sun_trees

__all__ = [
    "CurveSimulation",
    "Simulation",
    "StagedSimulation",
    "ghosh",
    "guo_zhou_ma",
    "huang_yang",
    "liang_yu",
    "sun_additive",
    "sun_missing",
    "sun_trees",
]
