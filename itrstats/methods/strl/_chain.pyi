from itrstats._utils.arrays import Floats, Ints

class Chain:
    """Starts at a single leaf.

    ``codes`` is variables x rows. For each variable, ``rules`` counts its rules, ``order`` sorts
    the rows by code, and ``starts`` says where each code begins in that order. ``weights`` are
    whole numbers, and ``cell`` and ``total`` the log gamma terms of a label's and a leaf's weight.
    ``values`` is what each row gains from each arm, and ``splits`` the Poisson prior's mean.
    """

    def __init__(
        self,
        codes: Ints,
        nominal: Ints,
        rules: Ints,
        order: Ints,
        starts: Ints,
        labels: Ints,
        weights: Ints,
        values: Floats,
        cell: Floats,
        total: Floats,
        max_depth: int,
        min_leaf: int,
        splits: float,
        seed: int,
    ) -> None: ...
    def run(self, iterations: int, best: Floats, trees: Ints) -> None:
        """Step on, keeping the best value and tree seen for each number of leaves."""

    def current(self) -> Ints:
        """The heap: a row of variables, negative where there is no split, and a row of rules."""
