from itrstats._utils.arrays import Floats

def newton(
    columns: Floats, shares: Floats, target: Floats, levels: Floats, most_steps: int
) -> bool: ...
