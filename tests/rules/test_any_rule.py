"""The value of a rule from elsewhere, and the merit of a score, against the scores by hand."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import itrstats as itr


def guideline(frame):
    return pd.Series(np.where(frame.x1 > 0, "A", "control"), frame.index)


def under(scores, arms):
    return scores.to_numpy()[np.arange(len(scores)), scores.columns.get_indexer(arms)]


def test_two_rules_are_compared_in_pairs(fitted, trial):
    data, scores = trial(), fitted.scores()
    table = fitted.value(rule=guideline, against="B")
    own, other = under(scores, guideline(data)), scores["B"].to_numpy()
    assert list(table.index[-2:]) == ["against", "gain"]
    np.testing.assert_allclose(
        table["estimate"][["rule", "against", "gain"]],
        [own.mean(), other.mean(), (own - other).mean()],
    )
    assert table.loc["gain", "se"] == pytest.approx(pd.Series(own - other).sem(), rel=0.03)


def test_a_column_a_series_and_a_function_agree(fitted, trial):
    other = trial(seed=1).assign(usual=guideline)
    tables = [fitted.value(other, rule=one) for one in ("usual", other.usual[::-1], guideline)]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])


def test_another_fit_to_the_same_rows_is_judged_by_its_held_out_choices(fitted, trial):
    options = {"reference": "control", "propensity": 1 / 3, "members": ["linear"]}
    twin = itr.ensemble("y ~ x1 + x2 + area | arm", trial(), **options)
    pd.testing.assert_frame_equal(fitted.value(rule=twin), fitted.value())
    assert fitted.value(against=fitted).loc["gain", "estimate"] == 0


def test_an_unknown_or_missing_arm_is_refused_with_its_count(fitted, trial):
    rule = guideline(trial())
    rule.iloc[:3], rule.iloc[3:5] = "C", None
    with pytest.raises(
        itr.DataError, match=r"gives 5 row\(s\) a treatment that is missing or unknown"
    ):
        fitted.value(rule=rule)


def test_an_arm_without_overlap_is_refused_with_its_count(trial):
    data = trial().query("not (area == 'west' and arm == 'B')")
    with pytest.warns(itr.DataWarning, match="never given"):
        res = itr.ensemble("y ~ x1 + area | arm", data, members=["linear"])
    with pytest.raises(
        itr.DataError, match=rf"gives {(data.area == 'west').sum()} row.*no overlap"
    ):
        res.value(rule="B")


def test_a_fixed_rule_keeps_to_a_budget_by_lot(fitted):
    table = fitted.value(rule="A", budget=0.25)["estimate"]
    assert table["rule"] == pytest.approx(0.25 * table["all A"] + 0.75 * table["all control"])


def test_a_cost_by_arm_may_differ_by_person(fitted, trial):
    fee = trial().fee
    table, free = (
        fitted.value(rule="A", cost=one)["estimate"] for one in ({"A": fee, "B": 1}, None)
    )
    assert table["rule"] == pytest.approx(free["rule"] - fee.mean())
    chosen = fitted.recommend(cost={"A": fee, "B": "fee"})
    assert (chosen != "control").equals(fitted.predict().max(axis=1) > fee)


def test_calibration_is_the_regression_of_the_scores(fitted, trial):
    scores, x = fitted.scores(), trial().x1
    plain = sm.OLS(scores["A"] - scores["control"], sm.add_constant(x)).fit(cov_type="HC1")
    table = fitted.calibration(score="x1").query("contrast == 'A - control'")
    np.testing.assert_allclose(table["estimate"], plain.params)
    np.testing.assert_allclose(table["se"], plain.bse, rtol=0.05)
    slopes = fitted.calibration().loc["slope"]
    assert (abs(slopes["estimate"] - 1) < 2.5 * slopes["se"]).all()


def test_the_qini_area_of_a_score(fitted, trial):
    scores, x = fitted.scores(), trial().x1
    effect, rank = scores["A"] - scores["control"], (x.rank() - 0.5) / len(x)
    area = fitted.qini(score=lambda frame: frame.x1).area
    assert area["estimate"].iloc[0] == pytest.approx((effect * (rank - 0.5)).mean())
    assert fitted.qini(score="x1", data=trial(seed=2)).area["lower"].iloc[0] > 0


def test_a_rule_without_its_rows_is_validated(fitted, trial):
    file, other = io.BytesIO(), trial(seed=3).query("x2 > -0.5")
    fitted.save(file)
    checked = itr.load(io.BytesIO(file.getvalue())).validate(other)
    assert str(checked) == str(fitted.validate(other)) and "differ most in x2" in " ".join(
        str(checked).split()
    )
    pd.testing.assert_frame_equal(checked.value, fitted.value(other))
    assert checked.people.loc["x2", "new"] == pytest.approx(other.x2.mean())
    assert len(checked.plot().axes) == 2


def test_a_dose_is_valued_beside_its_best_single_dose(trial):
    data = trial().assign(
        mg=lambda d: d.fee, y=lambda d: d.y + d.fee * (2 + 0.3 * d.x1) - 0.45 * d.fee**2
    )
    res = itr.ensemble("y ~ x1 + x2 | Dose(mg, degree=2)", data, members=["linear"])
    table = res.value()["estimate"]
    assert table["gain"] == pytest.approx(table["rule"] - table.filter(like="all ").max())
    assert res.value(rule=2.0).loc["rule", "estimate"] == pytest.approx(
        res.arm_means(dose=2.0)["estimate"].iloc[1]
    )
    with pytest.raises(itr.DataError, match="doses that were observed"):
        res.value(rule=9.0)


@pytest.mark.slow
def test_a_list_of_rules_for_stages():
    study = itr.simulate.sun_trees(5, n=300, p=10, seed=2)
    res = itr.spas(study.formula, study.data)
    first = [stage.arm_means().index[0] for stage in res.stages]
    table = res.value(rule=first, against=[None, None])["estimate"]
    assert table["rule"] == pytest.approx(table.iloc[2])
    assert table["against"] == pytest.approx(res.value().loc["rule", "estimate"])


def test_the_fits_own_recommendations_as_a_column_are_cross_fitted(fitted):
    pd.testing.assert_frame_equal(fitted.value(rule=fitted.recommend()), fitted.value())
