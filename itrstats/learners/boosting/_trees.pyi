from itrstats._utils.arrays import Floats, Ints

NO_SPLIT: int

def boost(
    bins: Ints,
    starts: Ints,
    y: Floats,
    weights: Floats,
    folds: Ints,
    scores: Floats,
    family: int,
    depth: int,
    rate: float,
    ridge: float,
    most: int,
    patience: int,
) -> tuple[Ints, Ints, Floats]: ...
def total(
    x: Floats, used: Ints, signs: Floats, columns: Ints, thresholds: Floats, leaves: Floats
) -> Floats: ...
