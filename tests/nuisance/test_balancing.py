import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.nuisance import balancing

pytestmark = pytest.mark.filterwarnings("ignore::itrstats.DataWarning")


def study(n=500):
    """The treatment harms, but goes to those whom ``z`` favours."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, n))
    chance = np.where(z > 0, 0.8, 0.2)
    a = 1 * (rng.random(n) < chance)
    return pd.DataFrame({"x": x, "z": z, "p": chance, "a": a, "y": 4 * (z > 0) - 2 * a + noise})


@pytest.mark.parametrize("propensity", ["p", "~ I(z > 0)"])
@pytest.mark.parametrize("method", ["cate_sdr", "cste", "spas", "strl"])
@pytest.mark.slow
def test_a_model_of_the_outcome_heeds_the_propensity(method, propensity):
    outcome, truth = ("I(y > 1)", -0.16) if method == "cste" else ("y", -2)
    res = itr.fit(f"{outcome} ~ x | a", study(), method, propensity=propensity)
    assert res.predict().mean() == pytest.approx(truth, rel=0.4)
    name = "known propensity" if propensity == "p" else "I(z > 0)[T.True]"
    assert list(res.diagnostics().balance.index) == ["x", name]
    if method == "spas":
        assert res.prognostic == ([] if propensity == "p" else ["z"])
        assert res.plot("components", part="main").get_xlabel() in name
    if method == "cate_sdr":
        assert list(res.arm_bases[0].index) == ["x", name]


def test_a_propensity_that_the_covariates_foretell_adds_nothing():
    data = study().assign(p=lambda data: 1 / (1 + np.exp(-data["z"])))
    res = itr.fit("y ~ x + z | a", data, propensity="p")
    assert list(res.diagnostics().balance.index) == ["x", "z"]


def test_groups_that_the_treatment_or_the_outcome_made():
    data = study()
    res = itr.fit("y ~ x | a", data)
    for by, role in (("a", "treatment"), ("y", "outcome")):
        with pytest.raises(itr.DataError, match=f"by is the {role}"):
            res.subgroups(by)
    with pytest.warns(itr.DataWarning, match="more than the propensity explains"):
        res.subgroups("p")


def modified_by_a_confounder(n):
    """Among those with ``z``, the treatment varies most and helps most. On average it harms."""
    rng = np.random.default_rng(1)
    x1, x2, noise = rng.normal(size=(3, n))
    z = 1 * (rng.random(n) < 0.3)
    a = 1 * (rng.random(n) < np.where(z, 0.5, 0.07))
    y = x2 + z + a * (0.5 * x1 - 1 + 2.4 * z) + noise
    return pd.DataFrame({"x1": x1, "x2": x2, "z": z, "a": a, "y": y})


@pytest.mark.parametrize(
    ("method", "options"),
    [("single_index", {}), ("spas", {}), ("ensemble", {"members": ["linear", "single_index"]})],
)
@pytest.mark.slow
def test_effects_average_over_an_adjust_variable_that_modifies_them(method, options):
    data = modified_by_a_confounder(4000)
    res = itr.fit("y ~ x1 + x2 | a", data, method, adjust="z", **options)
    assert res.predict().mean() == pytest.approx(-0.28, abs=0.2)
    if method == "single_index":
        assert res.index().std() == pytest.approx(1)


def test_risk_differences_average_over_it_too():
    res = itr.cste("I(y > 0) ~ x1 + x2 | a", modified_by_a_confounder(4000), adjust="z")
    # The truth is about -0.09, and weighting by overlap gives about +0.05.
    assert res.predict().mean() == pytest.approx(-0.09, abs=0.06)


def test_a_doses_effect_averages_over_it_too():
    data, rng = modified_by_a_confounder(3000), np.random.default_rng(2)
    data["a"] = rng.normal(size=3000) * np.where(data.z, 2, 0.7)
    data["y"] = data.z + data.a * (0.5 * data.x1 - 1 + 2.4 * data.z) + rng.normal(size=3000)
    res = itr.fit("y ~ x1 + x2 | Dose(a, degree=1)", data, adjust="z", reference=0)
    assert res.predict(dose=1).to_numpy().mean() == pytest.approx(-0.28, abs=0.15)


def test_a_blend_weighs_the_adjust_columns_out_only_once(monkeypatch):
    sizes, reweighted = [], balancing._reweighted

    def counted(whole, plain):
        sizes.append(len(whole.sample))
        return reweighted(whole, plain)

    monkeypatch.setattr(balancing, "_reweighted", counted)
    res = itr.fit("y ~ x | a", study(), adjust="z")
    assert sizes == [500]
    assert res.predict().mean() == pytest.approx(-2, abs=0.3)
