from dataclasses import replace

import pytest

import itrstats as itr
from benchmarks import ordinary
from benchmarks.designs import design
from itrstats.report.conclusion import Findings, conclusion


def words(res):
    return " ".join(res.summary().as_text().split())


@pytest.fixture(scope="module")
def varying():
    study = design("linear", 600, 1)
    return itr.single_index(study.formula, study.data)


@pytest.mark.parametrize(("goal", "arm"), [("maximize", 1), ("minimize", 0)])
@pytest.mark.slow
def test_a_constant_effect_gets_one_arm_and_no_index(goal, arm):
    study = ordinary.draw("constant effect", 1)
    res = itr.fit(study.formula, study.data, goal=goal)
    said, value = words(res), res.value()["estimate"]
    assert said.index("Conclusion") < said.index("Formula")
    assert "no sign that the effect varies" in said and "cannot rule out" in said
    assert f"favour treat = {arm} on average, and the fitted rule gives it to all" in said
    assert "Index" not in said and "0%" not in said
    assert value["rule"] == pytest.approx(value[f"all {arm}"]) and value["gain"] == 0


def test_a_named_methods_index_is_no_finding_without_evidence():
    study = ordinary.draw("constant effect", 1)
    assert "Index. Not a finding" in words(itr.single_index(study.formula, study.data))


def test_clear_heterogeneity_names_its_variables_the_band_and_the_gain(varying):
    said = " ".join(conclusion(Findings.of(varying._analysis, 0.95)))
    assert "differs between people (p < 0.001)" in said and "x1" in said and "x8" not in said
    assert "shows benefit for" in said and "and harm for" in said
    assert "over the best single arm" in said and "favour" not in said


def test_neither_the_band_nor_the_gain_overrules_the_test(varying):
    found = replace(Findings.of(varying._analysis, 0.95), pvalue=0.2)
    said = " ".join(conclusion(found))
    assert found.gains and found.crosses and found.uniform
    assert "no evidence" in said and "does not confirm it" in said and "shows benefit" not in said


def test_predictions_that_vary_without_evidence_are_put_down_to_chance():
    study = design("linear", 200, 1)
    res = itr.ensemble(study.formula, study.data, members=["linear"])
    found = Findings.of(res._analysis, 0.95)
    assert res.modifiers and "may be chance" in " ".join(conclusion(replace(found, pvalue=0.2)))
    assert "may be chance" not in " ".join(conclusion(replace(found, pvalue=0.01)))
