from itrstats._utils.arrays import Floats, Ints

def fit_at(
    x: Floats,
    y: Floats,
    weights: Floats,
    regressors: Floats,
    strips: Ints,
    at: Floats,
    widths: Floats,
    degree: int,
    out: Floats,
    inverse: Floats,
) -> None: ...
