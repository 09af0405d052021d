from itrstats._utils.arrays import Floats, Ints

def backfit(
    gram: Floats,
    gradient: Floats,
    coefficients: Floats,
    starts: Ints,
    middles: Ints,
    prices: Floats,
    first: float,
    second: float,
    tolerance: float,
    most_sweeps: int,
) -> bool: ...
