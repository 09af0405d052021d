"""Neither the direction of an event nor the control arm is guessed."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

FORMULA = "died ~ x | a"


@pytest.fixture(scope="module")
def trial():
    """The treatment adds 0.3 to the risk where x > 0, and takes as much from it elsewhere."""
    rng = np.random.default_rng(3)
    df = pd.DataFrame({"x": rng.normal(size=600), "a": rng.integers(2, size=600)})
    return df.assign(
        died=1 * (rng.random(600) < 0.5 + 0.3 * df.a * np.sign(df.x)),
        y=df.a * (1 + df.x) + rng.normal(size=600),
        years=rng.uniform(1, 2, 600),
    )


@pytest.fixture(scope="module")
def neutral(trial):
    return itr.spas(FORMULA, trial, propensity=0.5)


def reloaded(res, **options):
    res.save(file := io.BytesIO(), **options)
    return itr.load(io.BytesIO(file.getvalue()))


def test_whatever_chooses_or_judges_needs_a_goal(trial, neutral):
    other = trial.assign(x=trial.x + 0.01, a2=trial.index % 2)
    for call in (
        neutral.recommend,
        neutral.value,
        neutral.qini,
        neutral.gains,
        neutral.agreement,
        neutral.simple_rule,
        lambda: neutral.ate("nnt"),
        lambda: neutral.value(rule=1),
        lambda: neutral.validate(other),
        lambda: neutral.plot("qini"),
        lambda: neutral.plot("spend", price=1),
        lambda: reloaded(neutral).recommend(trial),
        lambda: itr.strl(FORMULA, trial),
        lambda: itr.spas([FORMULA, "died ~ x + a | a2"], other),
        lambda: itr.spas(FORMULA, trial, exposure="years").recommend(),
    ):
        with pytest.raises(itr.DataError, match="goal="):
            call()


def test_a_goal_turns_the_rule_and_leaves_the_effects(trial, neutral):
    people = pd.DataFrame({"x": [-0.8, 0.8]})
    assert neutral.band().classify(people).tolist() == ["lower", "higher"]
    res = reloaded(itr.spas(FORMULA, trial, propensity=0.5, goal="minimize"))
    pd.testing.assert_frame_equal(res.ate(), neutral.ate())
    assert res.recommend(people).tolist() == [1, 0]
    assert res.band().classify(people).tolist() == ["benefit", "harm"]


def test_an_account_without_a_goal_takes_no_side(neutral):
    loaded, page = reloaded(neutral), io.StringIO()
    summary = str(neutral.summary())
    assert str(loaded.summary()) == summary
    assert "higher for some people and lower for others" in summary
    loaded.report(page)
    for said in (summary, page.getvalue()):
        assert not re.findall(r"benefit|harm|[ >]rule\b|recommend|better\.|not available.*", said)


def test_pooled_fits_and_curves_take_no_side(trial, neutral):
    again = itr.spas(FORMULA, trial.assign(x=trial.x + 0.01), propensity=0.5)
    pooled = itr.pool([neutral, again])
    assert "rule" not in str(pooled.summary()).replace("Rubin's rules", "")
    with pytest.raises(itr.DataError, match="goal="):
        pooled.recommend()
    verdicts = itr.mrkee(FORMULA, trial).band().classify(pd.DataFrame({"x": [-1.0, 1.0]}))
    assert verdicts.tolist() == ["lower", "higher"]


def test_tables_leave_out_their_rule_without_a_goal(trial):
    plan = {"effect": 0.2, "n": [100], "baseline": 0.3, "outcome": "binary", "reps": 2}
    for make, column in (
        (lambda **goal: itr.compare(FORMULA, trial, [], **goal), "value"),
        (lambda **goal: itr.power(trial[["x"]], **plan, **goal), "gain"),
    ):
        table, whole = make(), make(goal="minimize")
        assert list(whole.columns.difference(table.columns)) == [column, f"{column}_se"]
        assert table.iloc[0, 0] == whole.iloc[0, 0] and "goal=" in repr(table)
        with pytest.raises(itr.DataError, match="goal="):
            table[column]


def labelled(trial, control, treated):
    return trial.head(200).assign(a=lambda df: np.where(df.a, treated, control))


@pytest.mark.parametrize(
    "control, treated, kind",
    [
        ("No E-Mail", "Mens E-Mail", object),
        ("placebo", "drug", "category"),
        ("usual care", "drug and usual care", object),
        ("B", "A", object),
        ("Placebo", "drug", pd.CategoricalDtype(["drug", "Placebo"])),
    ],
)
def test_a_limit_is_refused_if_the_alphabet_chose_the_reference(trial, control, treated, kind):
    df = labelled(trial, control, treated).astype({"a": kind})
    res = itr.spas("y ~ x | a", df, propensity=0.5)
    for limit in ({"cost": 0.5}, {"budget": 0.3}, {"price": 1, "spend": 0.3}):
        for call in (res.recommend, res.value):
            with pytest.raises(itr.DataError, match="reference="):
                call(**limit)
    named = itr.spas("y ~ x | a", df, propensity=0.5, reference=control)
    assert (named.recommend(budget=0.3) == treated).mean() == pytest.approx(0.3, abs=0.01)
    # Amounts by arm say for themselves which arm is free.
    assert (res.recommend(cost={treated: 1}) == named.recommend(cost=1)).mean() > 0.9
    bought = res.recommend(price={treated: 1, control: 0}, spend=0.3)
    assert (bought == treated).mean() == pytest.approx(0.3, abs=0.01)


def test_a_file_remembers_that_the_alphabet_chose(trial):
    df = labelled(trial, "placebo", "drug")
    with pytest.raises(itr.DataError, match="reference='placebo'"):
        reloaded(itr.spas("y ~ x | a", df)).recommend(df, budget=0.3)


@pytest.mark.parametrize(
    "control, treated, kind",
    [
        ("Control", "Drug", object),
        ("No E-Mail", "Womens E-Mail", "category"),
        ("0 mg", "10 mg", object),
        ("A: placebo", "B: drug", object),
        (False, True, bool),
        ("old", "new", pd.CategoricalDtype(["old", "new"])),
    ],
)
def test_a_plain_control_needs_no_reference(trial, control, treated, kind):
    res = itr.spas("y ~ x | a", labelled(trial, control, treated).astype({"a": kind}))
    assert (res.recommend(budget=0.3) == treated).mean() == pytest.approx(0.3, abs=0.01)


def test_an_instrument_without_a_goal_speaks_of_no_rule(trial):
    df = trial.assign(offer=trial.a, a=trial.a * (trial.index % 5 > 0))
    summary = str(itr.spas(FORMULA, df, instrument="offer", propensity=0.5).summary())
    assert "compliers" in summary
    assert not re.findall(r"policy|The\s+rule|\bgain", summary)


def test_a_later_export_of_the_fitted_rows_is_not_held_out(trial):
    """Some outcomes have arrived since the fit, and two were corrected."""
    early = trial.assign(died=trial.died.mask(trial.index < 100))
    res = itr.spas(FORMULA, early, propensity=0.5, goal="minimize")
    later = trial.assign(died=trial.died.mask(trial.index.isin([200, 300]), 1 - trial.died))
    for rows in (later, later.sample(frac=1, random_state=0, ignore_index=True)):
        with pytest.raises(itr.DataError, match="498 of these were fitted"):
            res.validate(rows)
    risk = 0.5 + 0.3 * trial.a * np.sign(trial.x)
    redrawn = trial.assign(died=1 * (np.random.default_rng(0).random(600) < risk))
    assert res.validate(redrawn).value.estimate["rule"] == pytest.approx(0.35, abs=0.1)
