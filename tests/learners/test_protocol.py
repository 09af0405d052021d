"""Every learner serves as any nuisance model, and as the model of each arm's outcome."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from itrstats.learners.bart.learner import BartLearner
from itrstats.learners.external import External
from itrstats.learners.smooth import Smooth
from itrstats.nuisance.arms import Inputs, fit_apart, fit_pooled
from itrstats.nuisance.study import Settings, Study

OWN = [Smooth(), BartLearner(trees=20, draws=60)]


@pytest.fixture
def sample(trial, build):
    rng = np.random.default_rng(0)
    given = 1 * (rng.random(len(trial)) < expit(trial["x2"]))
    data = trial.assign(a=given, y=2 * trial["x2"] + given + 0.3 * rng.normal(size=len(trial)))
    return build("y ~ x1 + x2 | a", data).sample


@pytest.mark.parametrize("learner", OWN, ids=lambda learner: learner.name)
def test_as_the_propensity_and_the_baseline(learner, sample):
    study, x2 = Study(sample, Settings(propensity=learner, baseline=learner)), sample.x[:, 1]
    assert np.abs(study.propensity.mean[:, 0] - expit(x2)).mean() < 0.09
    assert np.abs(study.baseline(np.ones((len(x2), 1))).held_out - 2 * x2).mean() < 0.2


@pytest.mark.parametrize("learner", [*OWN, External(LinearRegression())], ids=lambda one: one.name)
def test_as_the_model_of_each_arm(learner, sample):
    inputs, inner = Inputs.with_terms(np.arange(2), sample.treatment), np.abs(sample.x[:, 1]) < 1
    for model in (fit_pooled(learner, inputs, sample, 0), fit_apart(learner, sample, 0)):
        assert model.effects(sample.x[inner]).mean() == pytest.approx(1, abs=0.15)
