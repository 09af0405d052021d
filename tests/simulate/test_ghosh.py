import pytest

import itrstats as itr


@pytest.mark.parametrize(
    ("design", "value"), list(enumerate([0.431, 0.393, 1.128, 1.295, 0.962, 1.544], 1))
)
@pytest.mark.slow
def test_the_optimal_value_and_the_noise(design, value):
    study = itr.simulate.ghosh(design, 60_000, seed=0)
    assert study.mean(study.best()).mean() == pytest.approx(value, rel=0.03)
    assert (study.data.y - study.mean(study.data.treat)).std() == pytest.approx(0.3, rel=0.02)
