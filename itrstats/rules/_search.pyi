from itrstats._utils.arrays import Bools, Floats, Ints

def two_levels(totals: Floats, slack: float) -> Floats: ...
def three_levels(
    roots: Bools,
    gains: Floats,
    starts: Ints,
    members: Ints,
    parents: Ints,
    cells: Ints,
    whole: Floats,
    slack: float,
) -> Floats: ...
