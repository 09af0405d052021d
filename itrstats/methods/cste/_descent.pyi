from itrstats._utils.arrays import Floats, Ints

def descend(
    gram: Floats,
    gradient: Floats,
    coefficients: Floats,
    starts: Ints,
    levels: Floats,
    kind: int,
    concavity: float,
    tolerance: float,
    most_sweeps: int,
) -> bool: ...
