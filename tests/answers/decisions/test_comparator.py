"""The gain over the best single arm, which is chosen without the rows that it is judged on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from itrstats.answers.decisions.policy_value import rule_value
from itrstats.design import build_design
from itrstats.nuisance.study import Settings, Study
from itrstats.rules.policy import Policy
from itrstats.scores.decisions import Decisions
from itrstats.scores.evaluation import Evaluation


def tables(arms, lead, draws, personal=True):
    """For trials in which arm 1 leads, and odd arms suit a positive x: the tables, and the gain."""
    rng, n = np.random.default_rng(arms), 800
    df = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"]).assign(a=np.arange(n) % arms)
    sample = build_design("y ~ x | a", df, namespace={}, propensity=1 / arms).sample
    x, codes = sample.x[:, 0] - sample.x.mean(), np.arange(arms)
    means = 0.2 * x[:, None] * np.where(codes % 2, 1, -1) + lead * (codes == 1)
    chosen, found = 1 * (x > 0) * personal, []
    for seed in range(draws):
        outcome = means[np.arange(n), sample.assigned.astype(int)] + rng.normal(size=n)
        study = Study(replace(sample, outcome=outcome), Settings(seed, sign=1))
        scores = Evaluation.of(study, means[:, 0], means[:, 1:] - means[:, :1])
        found.append(rule_value(Decisions(scores, chosen), Policy(sample.treatment, 1), codes))
    return found, means[np.arange(n), chosen].mean() - lead


def test_the_gain_over_equal_arms_is_unbiased_and_covered():
    found, truth = tables(8, 0, 150)
    errors = np.array([one.values[-1] - truth for one in found])
    # The best of the table's own rows would be 0.14 too high.
    assert abs(errors.mean()) < 0.04
    assert np.mean(np.abs(errors) < 1.96 * np.array([one.se[-1] for one in found])) > 0.89


@pytest.mark.parametrize(("lead", "personal"), [(1.5, True), (0, False)])
def test_a_clear_best_or_one_arm_for_all_gives_the_difference_in_the_table(lead, personal):
    [table], _ = tables(3, lead, 1, personal)
    assert table.values[-1] == pytest.approx(table.values[0] - table.values[2:-1].max())
