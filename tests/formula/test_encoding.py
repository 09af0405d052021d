import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError, DataWarning, FormulaError
from itrstats.formula import caller_namespace

pytestmark = pytest.mark.filterwarnings("error::itrstats.errors.DataWarning")

PATSY = [
    "x + z + k",
    "g + flag + C(k)",
    "C(g, Treatment(reference='north')) + x",
    "C(g, Treatment(1))",
    "C(g, Sum) + C(k, Helmert)",
    "C(g, Sum(omit='east')) + C(k, Poly)",
    "C(k, Diff)",
    "C(g, levels=['west', 'east', 'north'])",
    "bs(x, df=4)",
    "bs(z, knots=[2, 3], degree=2):h",
    "cr(z, df=4, constraints='center')",
    "center(x) + standardize(z)",
    "I(x ** 2) + np.log(z) + I(x > 0)",
    "I(center(z) ** 2)",
    "Q('odd name') + np.exp(Q('odd name'))",
    "x * z",
    "x * g",
    "x:g",
    "g:h",
    "g * h",
    "g + g:h",
    "g:h:flag",
    "x + x:g:h",
    "g / x",
    "(x + z + g) ** 2",
    "(x + z) * h - z:h",
]


@pytest.mark.parametrize("terms", PATSY)
def test_columns_are_patsys(build, study, terms):
    design = build(f"y ~ {terms} | a", study)
    expected = patsy.dmatrix(terms, study, return_type="dataframe")
    info = expected.design_info
    names = ["Q('odd name')" if name == "odd name" else name for name in design.encoder.columns]
    assert sorted(names) == sorted(expected.columns[1:])
    assert_allclose(design.sample.x[design.position], expected[names], atol=1e-10)

    new = study.iloc[[5, 3], ::-1]
    (again,) = patsy.build_design_matrices([info], new, return_type="dataframe")
    copy = pickle.loads(pickle.dumps(design.encoder))
    assert_allclose(copy.transform(new), again[names], atol=1e-10)


@pytest.mark.parametrize(
    "terms", ["poly(x, degree=2)", "scale(z)", "C(g, contr.sum)", "{x * z}", "(x + z + h)^2"]
)
def test_columns_are_formulaics(build, study, terms):
    from formulaic import model_matrix

    design = build(f"y ~ {terms} | a", study)
    expected = model_matrix(terms, study).to_numpy(float)[:, 1:]
    assert_allclose(design.encoder.transform(study), expected, atol=1e-10)


def test_terms_groups_and_sources(build, study):
    design = build("y ~ x:g + g + np.log(z) | a", study)
    assert design.encoder.terms == ("g", "np.log(z)", "x:g")
    assert design.sample.groups.tolist() == [0, 0, 1, 2, 2, 2]
    assert design.encoder.variables == ("g", "z", "x")
    assert design.encoder.sources[-1] == ("x", "g")


def test_dot_is_every_column_with_no_role(build, study):
    data = study[["y", "a", "x", "z", "k", "g", "odd name"]].assign(p=0.5, id=study.index, w=2.0)
    options = {"weights": data.w, "cluster": "g", "propensity": "p", "adjust": "np.log(z)"}
    design = build("np.exp(y) ~ . - id | C(a)", data, **options)
    assert design.encoder.columns == ("x", "k", "odd name")
    assert design.adjust_columns == ("np.log(z)",)
    assert build("y ~ x | a", data.iloc[:, :5], adjust=".").adjust_columns == ("z", "k")


def test_names_are_never_code(build, study):
    names = ["any", "class", "C", "np", "wt.loss", "1/0", "a|b~c", "I(any)"]
    values = np.random.default_rng(0).uniform(1, 2, (len(study), len(names)))
    data = study[["y", "a", "k"]].assign(**dict(zip(names, values.T, strict=True)))
    assert_array_equal(build("y ~ . - k | a", data).encoder.transform(data), values)
    formula = "y ~ class + wt.loss + `a|b~c` + np.log(np) + I(any * C) + I(`1/0` + 1) + C(k) | a"
    x = build(formula, data, {"C": lambda: 1, "Q": 3, "I": None}).encoder.transform(data)
    assert_array_equal(x[:, :3], values[:, [1, 4, 6]])
    assert_allclose(x[:, 3:6].T, [np.log(data.np), data["any"] * data.C, data["1/0"] + 1])


def test_only_the_names_used_are_captured(build, study):
    import numpy as xp  # noqa: F401

    cuts, x, unpicklable = [0.5], "hidden by the column", lambda: None  # noqa: F841
    encoder = build("y ~ xp.maximum(x, cuts[0]) | a", study, caller_namespace()).encoder
    cuts[0] = 100
    copy = pickle.loads(pickle.dumps(encoder))
    assert_array_equal(copy.transform(study)[:, 0], np.maximum(study.x, 0.5))


def test_callers_functions(build, study):
    design = build(
        "y ~ scale(x) + z.map(lambda v: abs(v - 3)) | a", study, {"scale": lambda v: 2 * v}
    )
    assert_allclose(design.encoder.transform(study).T, [2 * study.x, abs(study.z - 3)])


def test_roles_hold_no_rows(build, study):
    def size(data):
        given = {"weights": data.z.to_numpy(), "propensity": np.full(len(data), 0.5)}
        return len(pickle.dumps(build("y ~ bs(x, df=5) + g | a", data, **given).roles))

    thrice = pd.concat([study.assign(x=study.x + k) for k in range(3)], ignore_index=True)
    assert size(thrice) < size(study) + 50


def test_a_mean_in_an_expression_is_that_of_the_fit(build, study):
    encoder = build("y ~ I(x - x.mean()) | a", study).encoder
    assert_allclose(encoder.transform({"x": 1.0}), [[1 - study.x.mean()]])


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3)",
        "x.cumsum()",
        "x.cummax()",
        "x.shift(fill_value=0)",
        "I(x - x.iloc[0])",
        "I(x.rank(ascending=False) <= 2)",
        "I(x - x.groupby(g).transform('mean'))",
        "g.map(g.value_counts())",
        "g.astype('category').cat.codes",
        "k.duplicated()",
        "own(x)",
    ],
)
def test_terms_that_depend_on_other_rows_are_refused(build, study, term):
    with pytest.raises(FormulaError, match="depends on the other rows"):
        build(f"y ~ {term} | a", study, {"pd": pd, "own": lambda v: v / v.abs().max()})


@pytest.mark.parametrize(
    "term",
    [
        "I((x - x.median()) / np.std(x))",
        "I(x > x.quantile(0.9))",
        "I(x / len(x))",
        "cut(x, quantile(x), include.lowest=TRUE)",
        "cc(z, df=3, constraints='center')",
        "pd.cut(x, [-9, 0, 9])",
    ],
)
def test_one_new_row_is_coded_as_it_was_among_the_fitted(build, study, term):
    design = build(f"y ~ {term} | a", study, {"pd": pd})
    for row in (0, study.x.argmax()):
        alone = design.encoder.transform(study.iloc[row])
        assert_allclose(alone[0], design.sample.x[design.position[row]], atol=1e-12)


@pytest.mark.parametrize("formula", ["y.rank() ~ x | a", "y ~ x | I(z.rank() > 80)"])
def test_a_ranked_outcome_or_treatment_is_fitted_but_not_read_from_other_rows(
    build, study, formula
):
    design = build(formula, study)
    with pytest.raises(DataError, match="depends on the other rows"):
        encode_rows(design.roles, study.head(120))


def test_a_summary_in_a_censored_outcome_is_that_of_the_fit(build, study):
    design = build("Surv(z, x > x.median()) ~ k | a", study, horizon=3)
    later = encode_rows(design.roles, rows := study[study.x > -0.5])
    assert_array_equal(later.sample.follow_up.event[later.position], rows.x > study.x.median())


def test_rows_from_outside_the_data_are_refused(build, study):
    with pytest.raises(FormulaError, match="variable 'other'"):
        build("y ~ I(x * other) | a", study, {"other": study.z.to_numpy()})


def test_missing_inputs_keep_their_place(build, study):
    encoder = build("y ~ bs(x, df=4) + g + k | a", study).encoder
    new = study.head(5).astype({"k": "Int64"})
    new.loc[new.index[0], "x"] = np.nan
    new.loc[new.index[2], "g"] = None
    new.loc[new.index[3], "k"] = pd.NA
    x = encoder.transform(new)
    assert np.isnan(x[[0, 2, 3]]).all()
    assert_array_equal(x[[1, 4]], encoder.transform(study)[[1, 4]])
    assert np.isnan(encoder.transform({"x": None, "g": "east", "k": 1})).all()
    assert encoder.transform(study.head(0)).shape == (0, 7)


def test_bad_new_rows(build, study):
    encoder = build("y ~ x + g + np.log(z) | a", study).encoder
    for new, message in [
        (study.assign(g="south"), "g has the level 'south'"),
        (study.drop(columns="x"), "no column 'x'"),
        (study.assign(x="1"), "x must be numeric"),
        (study.assign(x=np.inf), "x is infinite"),
        (study.assign(z=-1), r"np.log\(z\) is undefined"),
        (study.to_numpy(), "named columns"),
    ]:
        with pytest.raises(DataError, match=message):
            encoder.transform(new)


def test_a_spline_is_level_past_its_range(build, study):
    encoder = build("y ~ bs(x, df=4) | a", study).encoder
    with pytest.warns(DataWarning, match="outside the range"):
        far = encoder.transform({"x": [99.0, -99.0]})
    assert_array_equal(far, encoder.transform({"x": [study.x.max(), study.x.min()]}))


def test_levels_follow_the_categories_that_occur(build, study):
    study["g"] = pd.Categorical(study.g, ["none", "west", "north", "east"])
    encoder = build("y ~ g | a", study).encoder
    assert encoder.columns == ("g[T.north]", "g[T.east]")
    assert encoder.transform({"g": ["east", "west"]}).tolist() == [[0, 1], [0, 0]]


def test_narrow_integers_do_not_overflow(build, study):
    study["k"] = (study.k * 30).astype(np.int8)
    assert build("y ~ I(k ** 2) | a", study).sample.x.max() == 120**2


def test_thousands_of_columns(build):
    values = np.random.default_rng(1).normal(size=(20, 3000))
    data = pd.DataFrame(values).add_prefix("v")
    terms = " + ".join(data.columns[1:])
    data["a"] = np.arange(20) % 2
    for formula in ("v0 ~ . | a", f"v0 ~ {terms} | a"):
        design = build(formula, data, wide=True)
        assert_array_equal(design.sample.x[design.position], values[:, 1:])
