from itrstats._utils.arrays import Floats, Ints

def is_sorted(x: Floats) -> bool: ...
def sweep(
    x: Floats,  # (n,), sorted
    y: Floats,  # (n, r)
    weights: Floats | None,  # (n,), positive
    regressors: Floats | None,  # (n, m)
    instruments: Floats | None,  # (n, m)
    at: Floats,  # (n_at,), sorted
    place: Ints | None,  # (n_at,), where in the outputs each point goes
    bandwidth: float,
    degree: int,
    kernel: int,
    min_points: int,
    out: Floats,  # (up to 3, n_at, m, r): the value and its derivatives
    width: Floats | None,  # (n_at,)
    leverage: Floats | None,  # (n_at,); on entry, nonzero at the n points that are the rows of x
) -> None: ...
def linear_weights(
    x: Floats,  # (n,), sorted
    weights: Floats | None,  # (n,), positive
    at: Floats,  # (n_at,), finite
    place: Ints | None,  # (n,), the column of out for each row
    bandwidth: float,
    degree: int,
    kernel: int,
    min_points: int,
    out: Floats,  # (n_at, columns), zero on entry
) -> None: ...
