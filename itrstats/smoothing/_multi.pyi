from itrstats._utils.arrays import Floats, Ints

def neighbours(x: Floats, at: Floats, count: int, least: float) -> tuple[Floats, Ints]:
    """Each point's distance to its ``count``-th nearest row, and for a count of 1, that row.

    A distance under ``least`` is given as that, without its row.
    """

def solve_at(lower: Floats, at: Floats, widths: Floats, out: Floats, inverse: Floats) -> None:
    """``lower`` holds the matrices' lower triangles and ``out`` their right sides, about 0.

    ``out`` gets the solutions about each point, and ``inverse`` the regressors' block of the
    inverse.
    """
