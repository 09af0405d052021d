import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr
from benchmarks.survival import STAGES, two_decision_estimates, two_decision_truths, two_decisions

SMALL = two_decisions(300, 0)
VISITS = ["Surv(t, s) ~ x | a1", "Surv(2, t, s) ~ x + a1 + r | a2"]


def visits(n, seed, arms=None):
    """Four visits, with ties of every kind. After the second, 70% are randomized again.

    Given ``arms``, everyone gets those and nobody is censored.
    """
    rng = np.random.default_rng(seed)
    x, r = rng.normal(size=(2, n))
    a1, a2 = rng.integers(2, size=(2, n)) if arms is None else np.outer(arms, np.ones(n, int))
    again, time, status = rng.random(n) < 0.7, np.full(n, 5), np.zeros(n, int)
    for visit in (1, 2, 3, 4):
        frailty, taken = (x, a1) if visit <= 2 else (x + again * r, again * a2)
        chance, draw = 0.4 * expit(frailty - 1.5 * taken), rng.random(n)
        fate = np.select([draw < chance, draw < chance + 0.05], [1, 2])
        lost = (rng.random(n) < 0.3 * expit(frailty)) & (arms is None)
        ends = (time == 5) & ((fate > 0) | lost)
        time[ends], status[ends] = visit, fate[ends]
    later = pd.DataFrame({"r": r, "a2": a2})[again & (time > 2)]
    return pd.DataFrame({"x": x, "a1": a1, "t": time, "s": status}).join(later)


@pytest.mark.filterwarnings("ignore:The study holds no one like")
@pytest.mark.slow
def test_effects_and_values_match_the_truth():
    res = itr.single_index(STAGES, two_decisions(3000, 0), horizon=2)
    truth = pd.Series(two_decision_truths(res, 20_000))
    for table in (two_decision_estimates(res), res.value(two_decisions(3000, 1))):
        assert ((table.estimate - truth) / table.se).abs().max() < 3
        assert table.se.max() < 0.04


@pytest.mark.slow
def test_competing_causes_at_visits_where_some_need_no_second_decision():
    res = itr.single_index(VISITS, visits(3000, 0), horizon=4, event=1)
    value = res.value()
    for arms in product((0, 1), (0, 1)):
        row = value.loc[f"all {arms[0]}, {arms[1]}"]
        truth = (visits(100_000, 1, arms).s == 1).mean()
        assert abs(row.estimate - truth) < 3 * row.se < 0.08
    assert (res.recommend().astype(float).mean() > 0.9).all()
    text = str(res.summary())
    assert text.count("any cause: 1 - 0") == 1 and text.count("Average effect (") == 2
    for data in (False, True):
        file = io.BytesIO()
        res.save(file, data=data)
        assert str(itr.load(io.BytesIO(file.getvalue())).summary()) == text


@pytest.mark.slow
def test_without_censoring_it_is_the_fit_to_the_restricted_time():
    data = SMALL.assign(status=1, y=np.minimum(SMALL.time, 1.5))
    plain = itr.spas([f"y ~{one.split('~')[1]}" for one in STAGES], data, df=1).value()
    timed = itr.spas(STAGES, data, df=1, horizon=1.5).value()
    pd.testing.assert_frame_equal(timed, plain, atol=1e-6)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("Surv(time, status)", {}, r"write Surv\(start, time, event\)"),
        ("Surv(start, time + 1, status)", {}, "final time and status"),
        ("Surv(start + 1, time, status)", {}, "ends before it starts"),
        ("Surv(start, time, status)", {"horizon": 0.25}, "after this later decision"),
        ("time", {}, "different outcomes"),
    ],
)
@pytest.mark.slow
def test_follow_up_that_does_not_fit_together_is_refused(second, options, message):
    with pytest.raises(ValueError, match=message):
        itr.single_index([STAGES[0], f"{second} ~ x1 + r | a2"], SMALL, **{"horizon": 2, **options})


def test_late_entry_is_only_for_a_later_decision():
    with pytest.raises(itr.FormulaError, match="only for a later decision"):
        itr.fit(STAGES[1], SMALL.dropna(), horizon=2)
