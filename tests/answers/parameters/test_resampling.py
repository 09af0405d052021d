import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import itrstats as itr
from itrstats.answers.heterogeneity.permutation import reassign
from itrstats.answers.parameters.resampling import resample


def study_of(by_site=False, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "site": np.arange(400) // 10})
    data["p"] = np.where(data.x > 0, 0.8, 0.2)
    data["a"] = data.site % 2 if by_site else (rng.random(400) < data.p).astype(int)
    return itr.fit("y ~ x | a", data.assign(y=rng.normal(size=400)), **options)._analysis.study


def test_resampling_keeps_each_arms_size():
    sample = study_of().sample
    drawn = resample(sample, np.random.default_rng(1))
    assert len(drawn) < len(sample)
    assert_allclose(np.bincount(drawn.assigned, drawn.weights), np.bincount(sample.assigned))


def test_clusters_are_drawn_and_reassigned_whole():
    study = study_of(by_site=True, cluster="site", propensity=0.5)
    drawn = resample(study.sample, np.random.default_rng(1))
    weights = pd.Series(drawn.weights).groupby(drawn.units)
    assert (weights.size() == 10).all() and (weights.nunique() == 1).all()
    assigned = reassign(study, np.random.default_rng(1))
    assert (pd.Series(assigned).groupby(study.sample.units).nunique() == 1).all()
    assert_array_equal(np.bincount(assigned), [200, 200])


def test_reassigning_keeps_the_confounding():
    study = study_of(propensity="p")
    assigned = reassign(study, np.random.default_rng(1))
    shares = pd.Series(assigned).groupby(study.sample.x[:, 0] > 0).mean()
    assert_allclose(shares, [0.2, 0.8], atol=0.08)
    assert (assigned != study.sample.assigned).mean() > 0.2
