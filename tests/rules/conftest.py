import numpy as np
import pandas as pd
import pytest

import itrstats as itr


def _trial(n=1200, seed=0):
    """Three arms. Drug A suits a high x1, and drug B the north."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    data["area"], data["arm"] = (
        rng.choice(["north", "south", "west"], n),
        rng.choice(["A", "B", "control"], n),
    )
    effect = (data.arm == "A") * data.x1 + (data.arm == "B") * np.where(
        data.area == "north", 1, -0.5
    )
    return data.assign(
        y=data.x2 + effect + rng.normal(size=n), fee=rng.uniform(1, 3, n), clinic=np.arange(n) % 40
    )


@pytest.fixture(scope="package")
def trial():
    return _trial


@pytest.fixture(scope="package")
def fitted():
    options = {"reference": "control", "propensity": 1 / 3, "members": ["linear"]}
    return itr.ensemble("y ~ x1 + x2 + area | arm", _trial(), **options)
