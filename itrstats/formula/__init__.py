"""Text and a DataFrame to a frozen Design of arrays."""

from itrstats.formula.build import Shape, build_design
from itrstats.formula.design import Design, Roles
from itrstats.formula.encoding import Encoder
from itrstats.formula.expressions import caller_namespace
from itrstats.formula.frame import as_frame
from itrstats.formula.plan import later_treatments
from itrstats.formula.rows import History
from itrstats.formula.sample import Arms, Dose, Sample, Treatment

__all__ = [
    "Arms",
    "Design",
    "Dose",
    "Encoder",
    "History",
    "Roles",
    "Sample",
    "Shape",
    "Treatment",
    "as_frame",
    "build_design",
    "caller_namespace",
    "later_treatments",
]
