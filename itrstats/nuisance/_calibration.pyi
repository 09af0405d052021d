from itrstats._typing import Floats

def newton(
    columns: Floats, shares: Floats, target: Floats, levels: Floats, most_steps: int
) -> bool: ...
