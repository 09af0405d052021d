"""One study has one answer, however its sites, matched sets or survey design are written."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr


def panel(units=60, periods=8):
    """The better units are treated from some period on, most never are, and the effect is 0."""
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(units * periods), periods)
    level = rng.normal(size=units)
    first = np.where(level + rng.normal(size=units) > 0.5, rng.integers(2, periods, units), periods)
    data = pd.DataFrame({"unit": unit, "year": year, "region": unit % 3})
    data["a"], data["x"] = 1 * (year >= first[unit]), rng.normal(size=len(data))
    return data.assign(y=2 * level[unit] + 0.5 * rng.normal(size=len(data)))


@pytest.mark.filterwarnings("ignore:.*lack an arm")
def test_units_are_compared_within_though_most_lack_an_arm():
    given, found = (
        itr.fit("y ~ x | a", panel(), cluster="unit", **spelling).ate()
        for spelling in ({"strata": "unit"}, {"adjust": "C(unit)"})
    )
    pd.testing.assert_frame_equal(given, found)
    assert abs(found.estimate.item()) < 3 * found.se.item() < 0.4


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + C(unit) | a", {}),
        ("y ~ x | a", {"adjust": "C(year) + C(unit)", "cluster": "unit"}),
        ("y ~ x | a", {"adjust": "C(unit)", "strata": "region"}),
    ],
)
def test_the_units_are_the_blocks_beside_other_factors(build, formula, options):
    data = panel(12, 30)
    design = build(formula, data, **options)
    assert (pd.factorize(design.sample.blocks.codes[design.position])[0] == data.unit).all()


@pytest.mark.parametrize("controls", [1, 3])
def test_greedily_matched_sets_keep_their_overlap(controls):
    rng = np.random.default_rng(controls)
    data = pd.DataFrame(rng.normal(size=(700, 2)), columns=["x", "z"])
    score = 1 / (1 + np.exp(1 - data.x.to_numpy()))
    treated, sets = rng.random(700) < score, np.full(700, -1)
    for row in [row for row in np.argsort(-score) if treated[row]] * controls:
        gaps = np.where(~treated & (sets < 0), abs(score - score[row]), np.inf)
        if gaps.min() < 0.2 * score.std():
            sets[[row, gaps.argmin()]] = row
    data = data.assign(a=1 * treated, y=treated + 2 * data.x + data.z + rng.normal(size=700))
    found = itr.fit("y ~ x + z | a", data.assign(matched=sets)[sets >= 0], strata="matched").ate()
    assert abs(found.estimate.item() - 1) < 3 * found.se.item() < 0.45


def survey():
    """Twelve strata of two or three units, numbered within them. The effect differs by stratum."""
    rng = np.random.default_rng(0)
    layer, psu = np.repeat([(h, k) for h in range(12) for k in range(1, 3 + h % 2)], 25, axis=0).T
    data = pd.DataFrame({"layer": layer, "psu": psu, "x": rng.normal(size=750)})
    data["a"], data["w"] = rng.integers(2, size=750), rng.uniform(1, 3, 750)
    return data.assign(y=data.x + data.a * rng.normal(0.3, 1, 12)[layer] + rng.normal(size=750))


SURVEY = {"weights": "w", "cluster": "psu", "strata": "layer"}


def test_the_variance_of_a_mean_is_that_of_r_survey(build):
    # svymean(~y), and degf(), of svydesign(~psu, strata = ~layer, weights = ~w, nest = TRUE).
    sample = build("y ~ x | a", survey(), **SURVEY).sample
    shares = sample.weights / sample.weights.sum()
    influence = shares * (sample.outcome - shares @ sample.outcome)
    assert np.sqrt(sample.sandwich(influence[:, None]).item()) == pytest.approx(
        0.05910867, rel=1e-6
    )
    assert sample.freedom() == 18


def test_a_surveys_effect_is_near_that_of_r_survey():
    # The coefficient of a in svyglm(y ~ x + a + factor(layer)). Its error without strata is 0.166.
    found = itr.fit("y ~ x | a", survey(), **SURVEY).ate().iloc[0]
    assert found.estimate == pytest.approx(0.2088, abs=0.04)
    assert found.se == pytest.approx(0.0811, rel=0.15)
    # Student's t on 30 units less 12 strata.
    assert (found.upper - found.estimate) / found.se == pytest.approx(2.1009, abs=1e-3)


def test_clusters_that_were_assigned_are_not_a_surveys(build):
    data = survey().assign(psu=np.arange(750) // 5, layer=np.arange(750) // 150)
    sample = build("y ~ x | a", data.assign(a=data.psu % 2), **SURVEY).sample
    assert sample.freedom() == 149


def test_clusters_that_cross_the_strata_stay_whole(build):
    sample = build("y ~ x | a", panel(), cluster="unit", strata="year").sample
    assert sample.freedom() == 59


@pytest.mark.filterwarnings("ignore:.*(consequence|set aside)")
def test_what_was_randomized_as_a_whole_is_no_block(build):
    data = panel().assign(a=lambda d: d.unit % 2)
    options = {"adjust": "C(unit)", "cluster": "unit", "propensity": 0.5}
    assert build("y ~ x | a", data, **options).sample.blocks is None


def test_a_ratio_has_the_variance_that_a_surveys_clusters_hide():
    """Beside a mean of 1,000, a ratio less 1 is the difference over that mean."""
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(40), 15)
    data = pd.DataFrame({"layer": unit // 2, "psu": unit, "x": rng.normal(size=600)})
    data["a"], data["all"] = rng.integers(2, size=600), "one"
    data["y"] = 1000 + 3 * rng.normal(size=40)[unit] + rng.normal(size=600)
    res = itr.spas("y ~ x | a", data, cluster="psu", strata="layer", propensity=0.5)
    for ratio in (res.ate("ratio"), res.subgroups("all", scale="ratio")):
        assert 1000 * ratio.se.item() == pytest.approx(res.ate().se.item(), rel=0.05)
