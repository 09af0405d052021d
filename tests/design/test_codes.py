"""Codes for "missing" are found in every role, and honest columns pass."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design import build_design
from itrstats.design.codes import find_codes, sure_codes
from itrstats.design.new_rows import encode_rows

pytestmark = pytest.mark.filterwarnings(
    "error::itrstats.errors.DataWarning", "ignore:.*too few rows in an arm"
)

N = 300
QUICK = {"method": "ensemble", "members": ["linear"]}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.normal(size=N),
            "age": rng.integers(20, 80, N),
            "z": rng.normal(size=N),
            "flag": rng.integers(0, 2, N),
            "days": rng.uniform(1, 400, N),
            "w": rng.uniform(1, 2, N),
            "dose": rng.uniform(0, 5, N),
            "a": rng.integers(0, 2, N),
            "b": rng.integers(0, 2, N),
        }
    )


def design(formula, data, **options):
    return build_design(formula, data, namespace={}, **options)


@pytest.mark.parametrize("rows", [1, 3, N // 3])
@pytest.mark.parametrize(
    ("column", "code", "formula", "options"),
    [
        ("y", -999, "y ~ z | a", {}),
        ("y", 99, "I(y > 0) ~ z | a", {}),
        ("days", 9999, "Surv(days, flag) ~ z | a", {"horizon": 200}),
        ("age", 999, "y ~ age | a", {}),
        ("age", 999, "y ~ log(age) | a", {"missing": "keep"}),
        ("age", -1, "y ~ bs(age, df=4) | a", {}),
        ("flag", 9, "y ~ z + flag | a", {}),
        ("age", 998, "y ~ z | a", {"adjust": "age"}),
        ("age", -9, "y ~ z | a", {"propensity": "~ age"}),
        ("a", -99, "y ~ z | a", {}),
        ("a", 9, "y ~ z | C(a)", {}),
        ("dose", 99.9, "y ~ z | dose", {}),
        ("w", 9999, "y ~ z | a", {"weights": "w"}),
    ],
)
def test_a_code_is_refused_in_every_role_until_it_is_confirmed(
    data, column, code, formula, options, rows
):
    design(formula, data, **options)
    data.loc[: rows - 1, column] = code
    label = "The weight (w)" if column == "w" else column
    with pytest.raises(itr.DataError, match=re.escape(f"{label} is {code} in {rows} of")) as error:
        design(formula, data, **options)
    if fix := re.search(r"use (data.*?np\.nan\))", str(error.value)):
        assert eval(fix[1], {"data": data, "np": np}).isna().sum() == rows
    if column == "w":
        data["w"] /= data["w"].mean()
    elif code == -1:
        data, formula = data.rename(columns={"age": "I(age)"}), formula.replace("age", "`I(age)`")
    else:
        assert f"write I({column})" in str(error.value)
        formula = re.sub(rf"\b{column}\b", f"I({column})", formula)
        options = {
            k: v.replace("age", "I(age)") if k != "horizon" else v for k, v in options.items()
        }
    assert len(encode_rows(design(formula, data, **options).roles, data).sample) == N


def test_curves_stages_and_held_out_rows_are_checked(data):
    clean = design("y ~ age | a", data)
    data.loc[:4, "age"] = 999
    with pytest.raises(itr.DataError, match="age is 999 in 5 of 300"):
        encode_rows(clean.roles, data)
    for call in (
        lambda age: itr.mrkee("y ~ z", data, outcome=[f"z + {age}"]),
        lambda age: itr.spas(["y ~ z | a", f"y ~ {age} | b"], data),
        lambda age: itr.compare(f"y ~ {age} | a", data, ["constant"]),
    ):
        with pytest.raises(itr.DataError, match="age is 999 in 5 of 300"):
            call("age")
        call("I(age)")


def test_a_confirmed_value_is_used_as_it_is_and_outlives_saving(data):
    data.loc[:4, "y"] = 999
    res = itr.fit("I(y) ~ z | a", data, **QUICK)
    with pytest.warns(itr.DataWarning, match="y is 1000 in 5"):
        shifted = itr.fit("y ~ z | a", data.assign(y=data.y + 1), **QUICK)
    assert res.ate().estimate.item() == pytest.approx(shifted.ate().estimate.item())
    res.save(file := io.BytesIO(), data=True)
    other = data.assign(z=data.z + 0.1)
    pd.testing.assert_frame_equal(
        itr.load(io.BytesIO(file.getvalue())).value(other), res.value(other)
    )


def test_without_a_formula_a_column_is_confirmed_by_its_name(data):
    data.loc[:4, ["y", "age"]] = 999
    model, x = itr.EffectRegressor(**QUICK), data[["age"]]
    marked = x.rename(columns={"age": "I(age)"})
    with pytest.raises(itr.DataError, match=r"rename the column to 'I\(y\)'"):
        model.fit(marked, data.y, data.a)
    model.fit(marked, data.y.rename("I(y)"), data.a)
    assert model.predict(marked) == pytest.approx(
        itr.fit("I(y) ~ I(age) | a", data, **QUICK).predict()
    )
    with pytest.raises(itr.DataError, match="age is 999"):
        itr.power(x, 1.0, n=[100], reps=2)
    assert itr.power(marked, 2.0, n=[100], reps=2, **QUICK)["average"].item() == 1


def test_a_dask_frame_is_checked_and_can_be_confirmed(data):
    dd = pytest.importorskip("dask.dataframe")
    import dask

    rng = np.random.default_rng(0)
    many = data.sample(1500, replace=True, random_state=0, ignore_index=True)
    many = many.assign(y=rng.normal(size=1500) + many.a, age=many.age.mask(many.index == 7, 999))
    with dask.config.set({"itrstats.rows": 1000, "scheduler": "sync"}):
        with pytest.raises(itr.DataError, match="age is 999"):
            itr.spas("y ~ age | a", dd.from_pandas(many, npartitions=2))
        row = itr.spas("y ~ I(age) | a", dd.from_pandas(many, npartitions=2)).ate().iloc[0]
    assert abs(row.estimate - 1) < 3 * row.se


def test_far_values_that_may_be_real_are_not_refused():
    rng = np.random.default_rng(3)
    for column in (
        np.r_[np.repeat([0, 1, 2, 3], [229, 36, 13, 2]), 9],
        np.repeat([-1, *range(0, 31, 2)], 14),
        np.r_[rng.integers(18, 81, 500), 99],
        np.r_[rng.integers(0, 91, 5000), [99] * 60],
        np.r_[rng.normal(4500, 50, 200), 0],
        np.repeat([92, 95, 99], 100),
        np.repeat([0, 99], 100),
        np.repeat([0, 9, 19, 29, 99], 50),
    ):
        assert sure_codes(column.astype(float)) == {}
    assert sure_codes(np.r_[rng.integers(18, 80, 500), [99.0] * 9]) == {99: 9}
    assert sure_codes(np.r_[rng.integers(18, 80, 500), 5555.0]) == {5555: 1}


def test_a_time_at_risk_is_checked(data):
    data = data.assign(w=data.w.mask(data.index < 3, 999), y=data.age // 20)
    with pytest.raises(itr.DataError, match=r"w is 999 .* as it is, rename the column"):
        design("y ~ z | a", data, exposure="w")
    assert len(design("y ~ z | a", data.rename(columns={"w": "I(w)"}), exposure="I(w)").sample) == N


def test_a_mark_beside_the_plain_column_holds_for_other_rows(data):
    data.loc[:4, "age"] = 999
    with pytest.warns(itr.DataWarning, match="set aside"):
        built = design("y ~ . + I(age) | a", data)
    assert len(encode_rows(built.roles, data).sample) == N


def test_a_negative_code_among_the_weights_is_named_in_the_refusal(data):
    data.loc[0, "w"] = -99
    with pytest.raises(itr.DataError, match=r"negative.* w is -99 in 1 of 300"):
        design("y ~ z | a", data, weights="w")


def test_a_code_that_the_user_has_dealt_with_passes(data):
    data.loc[:9, ["flag", "age"]] = 9, 999
    assert design("y ~ C(flag) | a", data).notes == ()
    assert design("y ~ z + I(age * (age != 999)) | a", data).notes == ()
    assert len(design("y ~ age | a", data, weights=1.0 * (data.age < 999)).sample) == N - 10


def test_several_codes_and_a_heap_within_the_range_are_found():
    rng = np.random.default_rng(1)
    assert find_codes(np.r_[rng.integers(1, 5, 200), 7, 9, 9, -8]) == {-8: 1, 7: 1, 9: 2}
    assert find_codes(np.r_[rng.integers(1, 3000, 200), [999] * 20]) == {999: 20}
    assert find_codes(np.r_[rng.normal(50, 10, 200), 5000]) == {5000: 1}
    assert find_codes(np.r_[np.ones(200), 9999]) == {9999: 1}


def test_long_tails_zeros_and_designed_levels_pass():
    rng = np.random.default_rng(2)
    honest = [
        np.round(rng.lognormal(3, 1.5, 500)),
        np.round(rng.lognormal(8, 1, 500)) * (rng.random(500) < 0.1),
        np.r_[rng.integers(18, 99, 500), 99],
        np.r_[rng.integers(18, 64, 500), 77],
        np.r_[rng.geometric(0.2, 500) - 1, -1, -1, -2, -3],
        np.minimum(np.round(rng.normal(90, 10, 500)), 99),
        *(rng.poisson(mean, 500) for mean in (0.3, 1, 2, 3, 4)),
        *(rng.choice(levels, 500) for levels in ([-1, 0, 1], [-1, 1], [0, 1, 3, 9], [4, 6, 8])),
    ]
    assert [find_codes(column.astype(float)) for column in honest] == [{}] * len(honest)


@pytest.mark.parametrize("kind", ["objects", "stata double", "stata float", "spss"])
def test_the_missing_values_of_stata_and_spss_are_missing(data, tmp_path, kind):
    data["z"] = data["z"].astype(np.float32 if kind == "stata float" else float)
    data.loc[:3, "z"] = np.nan
    if kind == "objects":
        data.to_stata(tmp_path / "d.dta", write_index=False)
        given = pd.read_stata(tmp_path / "d.dta", convert_missing=True)
    else:
        raw = {"stata double": 2.0**1023, "stata float": 2.0**127, "spss": np.finfo(float).min}
        given = data.fillna(raw[kind])
    with pytest.warns(itr.DataWarning, match="4 of 300 rows were dropped"):
        built, expected = design("y ~ z | a", given), design("y ~ z | a", data)
    assert built.missing_counts == {"z": 4}
    np.testing.assert_array_equal(built.sample.x, expected.sample.x)


def test_whole_numbers_that_are_read_as_a_dose_point_to_c(data):
    data["t"] = np.arange(N) % 16
    notes = {t: " ".join(design(f"y ~ z | {t}", data).notes) for t in ("t", "Dose(t)", "dose")}
    assert "write C(t)" in notes["t"]
    assert notes["Dose(t)"] == notes["dose"] == ""


@pytest.mark.parametrize("seed", range(20))
def test_a_rounded_score_about_zero_holds_no_codes(seed):
    score = np.random.default_rng(seed).normal(0.5, 3, 600).round()
    assert find_codes(score.clip(-8, None)) == {}
