import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError, DataWarning, FormulaError
from itrstats.sample import Arms, Dose

pytestmark = pytest.mark.filterwarnings("error::itrstats.errors.DataWarning")

ARRAYS = ("outcome", "x", "adjust", "assigned", "weights", "units", "groups")


def assert_same_sample(left, right):
    for name in ARRAYS:
        assert_array_equal(getattr(left.sample, name), getattr(right.sample, name))


def test_arrays_line_up_with_the_users_rows(build, study):
    design = build("y ~ x | a", study, adjust="z", weights="k", cluster="g", baseline="~ x + h")
    sample, at = design.sample, design.position
    assert design.rows.equals(study.index)
    assert_array_equal(sample.outcome[at], study.y)
    assert_array_equal(sample.assigned[at], study.a)
    assert_array_equal(sample.adjust[at, 0], study.z)
    assert_array_equal(sample.working["baseline"][at, 1], study.h == "v")
    assert_allclose(sample.weights[at], study.k / study.k.mean())
    assert_array_equal(pd.factorize(sample.units[at])[0], pd.factorize(study.g)[0])
    assert pd.unique(sample.units).tolist() == [0, 1, 2]
    assert (design.weights_name, design.cluster_name, design.roles.outcome.binary) == (
        "k",
        "g",
        False,
    )
    for name in ARRAYS:
        flags = getattr(sample, name).flags
        assert flags.c_contiguous and not flags.writeable


def test_later_changes_do_not_reach_the_design(build, study):
    before = study.copy()
    design = build("y ~ x | a", study)
    study.iloc[:, [0, 2]] = 0.0
    pd.testing.assert_frame_equal(design.data, before)
    assert_array_equal(design.sample.x[design.position, 0], before.x)


def test_one_mask_covers_every_role(build, study):
    study = study.astype({"a": float}).assign(w=1.0, p=0.5, unused=np.nan)
    used = ["y", "a", "x", "z", "g", "h", "w", "p"]
    for row, column in zip(study.index, used, strict=False):
        study.loc[row, column] = None
    options = {"adjust": "z", "baseline": "~ h", "cluster": "g", "weights": "w", "propensity": "p"}
    with pytest.warns(DataWarning, match=r"8 of 160 rows were dropped for missing values \(y: 1"):
        design = build("y ~ center(x) | a", study, missing="drop", **options)
    assert (design.n_input, design.n_dropped) == (160, 8)
    assert design.missing_counts == dict.fromkeys(used, 1)
    assert_same_sample(design, build("y ~ center(x) | a", study[8:], **options))
    with pytest.raises(DataError, match="8 of 160 rows have missing"):
        build("y ~ x | a", study, missing="raise", **options)
    with pytest.raises(ValueError, match="must be"):
        build("y ~ x | a", study, missing="fill")


def test_a_zero_weight_is_a_dropped_row(build, study):
    study["w"] = study.z * (study.g != "east")
    study.loc[study.g == "east", "y"] = np.nan
    formula = "y ~ bs(x, df=4) + g | a"
    design = build(formula, study, weights="w")
    assert_same_sample(design, build(formula, study[study.w > 0], weights="w"))
    assert design.n_dropped == 0 and "zero weight" in design.notes[0]


@pytest.mark.parametrize(
    ("treatment", "reference", "arms"),
    [
        ("a", None, (0, 1)),
        ("flag", None, (False, True)),
        ("g", None, ("east", "north", "west")),
        ("g", "west", ("west", "east", "north")),
        ("C(g, Treatment('north'))", None, ("north", "east", "west")),
        ("C(g, contr.treatment('north'))", None, ("north", "east", "west")),
        ("k", 3, (3, 1, 2, 4)),
    ],
)
def test_arms(build, study, treatment, reference, arms):
    design = build(f"y ~ x | {treatment}", study, reference=reference)
    assert repr(design.arms) == repr(arms)
    assert design.sample.treatment == Arms(len(arms))
    codes = design.sample.assigned[design.position]
    assert [arms[code] for code in codes] == study[design.treatment_name].tolist()


def test_doses(build, study):
    low, high = study.z.min(), study.z.max()
    assert build("y ~ x | z", study).sample.treatment == Dose(2, low, low, high, learned=True)
    design = build("y ~ x | Dose(k, degree=3)", study, reference=2)
    assert design.sample.treatment == Dose(3, 2, 1, 4)
    assert (design.arms, design.treatment_name) == ((), "k")


def test_outcomes(build, study):
    assert build("flag ~ x | a", study).roles.outcome.kind == "binary"
    assert build("I(g == 'east') ~ x | a", study).roles.outcome.kind == "binary"
    change = build("I(y - z) ~ z | a", study)
    assert_array_equal(change.sample.outcome[change.position], study.y - study.z)


def test_every_form_of_a_known_propensity(build, study):
    p = 0.35 + study.z / 20
    study["p"] = p
    both = np.c_[1 - p, p]
    table = pd.DataFrame({1: p, 0: 1 - p})[::-1]
    for given in ("p", p[::-1], p.to_numpy(), both, table, {1: "p"}):
        design = build("y ~ x | a", study, propensity=given)
        assert_allclose(design.sample.propensity[design.position], both)
    design = build("y ~ x | a", study, propensity=both, reference=1)
    assert_allclose(design.sample.propensity[design.position], both[:, ::-1])
    assert_allclose(build("y ~ x | a", study, propensity=0.45).sample.propensity[0], [0.55, 0.45])
    assert_allclose(build("y ~ x | g", study, propensity=1 / 3).sample.propensity, 1 / 3)
    by_arm = {"west": 0.3, "east": 0.36, "north": 0.34}
    known = build("y ~ x | g", study, propensity=by_arm).sample.propensity
    assert_allclose(known[0], [0.36, 0.34, 0.3])
    with pytest.warns(DataWarning, match="probability of 0.90"):
        build("y ~ x | a", study, propensity={1: 0.9})


def test_working_models(build, study):
    from sklearn.linear_model import LogisticRegression

    sample = build("y ~ x | z", study, propensity="~ 1", baseline="~ 0").sample
    assert [columns.shape for columns in sample.working.values()] == [(160, 0), (160, 0)]
    sample = build("y ~ x | a", study, propensity=LogisticRegression()).sample
    assert sample.propensity is None and not sample.working


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("terms", ["x + z + zz + one + same", "same + one + zz + z + x"])
def test_redundant_columns(build, study, terms, unit):
    data = study.assign(zz=(study.x + study.z) * unit, one=0.1, same="s", b=study.x * 3 + 1)
    with pytest.warns(DataWarning, match="4 columns were set aside"):
        design = build(f"y ~ {terms} | a", data, adjust="b + k")
    assert design.set_aside == {
        "one": "constant",
        "same": "constant",
        "zz": "collinear with x, z",
        "b": "collinear with x",
    }
    assert design.adjust_columns == ("k",)
    assert design.sample.groups.tolist() == [0, 1]
    assert_array_equal(design.encoder.transform(data[["x", "z"]]), design.sample.x[design.position])
    with pytest.warns(DataWarning, match="3 columns were set aside"):
        assert "zz" in build(f"y ~ {terms} | a", data, adjust="b", wide=True).encoder.columns


def test_a_large_offset_is_not_a_constant(build, study):
    assert not build("y ~ x + z | a", study.assign(x=study.x + 1e9)).set_aside


def test_held_out_rows(build, study):
    study["p"] = 0.5
    formula = "standardize(y) ~ center(x) + g | h"
    fitted, held = study[:100], study[100:].query("g != 'east'")
    design = build(formula, fitted, weights="z", propensity="p", reference="v", baseline="~ k")
    other = encode_rows(design.roles, held)
    at = other.position
    assert other.rows.equals(held.index) and other.arms == ("v", "u")
    assert_allclose(other.sample.outcome[at], (held.y - fitted.y.mean()) / fitted.y.std(ddof=0))
    assert_allclose(other.sample.x[at, 0], held.x - fitted.x.mean())
    assert_array_equal(other.sample.assigned[at], held.h == "u")
    assert_array_equal(other.sample.working["baseline"][at, 0], held.k)
    assert_same_sample(design, encode_rows(design.roles, fitted))

    design = build(formula, fitted, propensity=np.full(100, 0.5))
    with pytest.raises(DataError, match="given as values"):
        encode_rows(design.roles, held)
    assert_allclose(
        encode_rows(design.roles, held, propensity=0.4).sample.propensity[0], [0.6, 0.4]
    )
    with pytest.raises(DataError, match="weights was given as values"):
        encode_rows(build(formula, fitted, weights=np.ones(100)).roles, held)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, r"y ~ x \| treatment"),
        ("x + z | a", {}, "one '~'"),
        ("y ~ x | a | k", {}, "more than one"),
        ("y ~ x - x | a", {}, "no covariates"),
        ("y ~ flagg | a", {}, "Did you mean 'flag'"),
        ("y ~ np.log(Z) | a", {}, "Did you mean 'z'"),
        ("y ~ . - idd | a", {}, "no column 'idd'"),
        ("y ~ odd name | a", {}, "`odd name`"),
        ("y ~ x z | a", {}, "Expected an operator"),
        ("y ~ x + | a", {}, "Expected a column"),
        ("y ~ (x + z | a", {}, "missing"),
        ("y ~ `x | a", {}, "never closed"),
        ("y ~ x**2 | a", {}, r"I\(x\*\*2\)"),
        ("y ~ x > 1 | a", {}, r"inside I\("),
        ("y ~ nothing(x) | a", {}, "not defined"),
        ("y ~ bs(x, df=1) | a", {}, "failed with"),
        ("y ~ C(g, Treatment('south')) | a", {}, "does not fit its levels"),
        ("y ~ x * a | a", {}, "treatment 'a' is also"),
        ("y ~ x + y | a", {}, "outcome 'y' is also"),
        ("y ~ x | y", {}, "both outcome and treatment"),
        ("y ~ x | a + k", {}, "one column"),
        ("y ~ x | C(g, Sum)", {}, "reference="),
        ("y ~ x | Dose(z, degree=0)", {}, "whole number"),
        ("Surv(z, flag) ~ x | a", {}, "needs horizon"),
        ("y ~ x | a", {"adjust": "x + z"}, "both in the covariates and in adjust"),
        ("y ~ x | a", {"propensity": "~ y"}, "propensity formula"),
        ("y ~ x | a", {"baseline": "x + z"}, "starts with '~'"),
    ],
)
def test_formula_errors(build, study, formula, options, message):
    with pytest.raises(FormulaError, match=message):
        build(formula, study, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | one", {}, "only one arm"),
        ("one ~ x | a", {}, "is constant"),
        ("g ~ x | a", {}, "must be numbers"),
        ("y ~ one | a", {}, "No covariate is left"),
        ("y ~ huge | a", {}, "huge is infinite"),
        ("np.log(y) ~ x | a", {}, "undefined"),
        ("y ~ np.log(x) | a", {}, "undefined"),
        ("y ~ id | a", {}, "identifier"),
        ("y ~ I(day.dt.day * 1j) | a", {}, "neither real numbers nor categories"),
        ("y ~ mixed | a", {}, "one type"),
        ("y ~ bs(x, df=90) + bs(z, df=90) | a", {}, "Too few rows"),
        ("y ~ x | Dose(a, degree=2)", {}, "distinct doses"),
        ("y ~ x | z", {"reference": 0}, "observed range"),
        ("y ~ x | g", {"reference": "south"}, "not an arm"),
        ("y ~ x | a", {"weights": "x"}, "negative"),
        ("y ~ x | a", {"weights": [1, 2]}, "each of the 160 rows"),
        ("y ~ x | a", {"weights": pd.Series(np.ones(160))}, "index"),
        ("y ~ x | a", {"weights": np.arange(160) < 5}, "Too few rows"),
        ("y ~ x | a", {"cluster": "one"}, "same cluster"),
        ("y ~ x | z", {"propensity": 0.5}, "'~ 1'"),
        ("y ~ x | a", {"propensity": 1}, "strictly between"),
        ("y ~ x | g", {"propensity": 0.5}, "3 arms"),
        ("y ~ x | a", {"propensity": {0: 0.5, 1: 0.6}}, "sum to 1"),
        ("y ~ x | a", {"propensity": {0: 0.5, 2: 0.5}}, "the arms of a"),
    ],
)
def test_data_errors(build, study, formula, options, message):
    days = pd.date_range("2020-01-01", periods=160)
    data = study.assign(one=1, huge=np.inf, id=study.index, day=days, mixed=[1, "a"] * 80)
    with pytest.raises(DataError, match=message):
        build(formula, data, **options)


def test_a_list_of_the_arms_probabilities_is_pointed_to_a_dict(build, study):
    with pytest.raises(DataError, match=r"lists 2 values.*dict by arm"):
        build("y ~ x | a", study, propensity=[0.5, 0.5])
