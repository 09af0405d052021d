from itrstats._utils.arrays import Floats, Ints

def fit_at(
    x: Floats,
    y: Floats,
    weights: Floats,
    at: Floats,
    units: Ints | None,
    degree: int,
    order: int,
    ridge: float,
    out: Floats,
    gradient: Floats | None,
    ridge_gradient: Floats | None,
) -> None: ...
