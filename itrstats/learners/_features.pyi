from itrstats._utils.arrays import Floats, Ints

class Expansion:
    lines: int
    plain: int
    size: int
    def __init__(
        self, used: Ints, limits: Floats, left: Ints, right: Ints, smooth: Ints, knots: Floats
    ) -> None: ...
    def matrix(self, x: Floats, rotation: Floats) -> Floats: ...
    def combined(self, x: Floats, coefficients: Floats, folds: Ints) -> Floats: ...
