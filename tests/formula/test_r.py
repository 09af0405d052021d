"""R's spellings, against the frozen output of R's model.matrix that r/make.R wrote."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import itrstats as itr
from itrstats.errors import DataError, DataWarning, FormulaError
from itrstats.formula.encoding import columns_of, learn_encoder, nulls_handled
from itrstats.formula.expressions import resolve
from itrstats.formula.filling import Filling
from itrstats.formula.frame import Table, read_columns
from itrstats.formula.parsing import parse_terms
from itrstats.storage import codec

pytestmark = pytest.mark.filterwarnings("error::itrstats.errors.DataWarning")

HERE = Path(__file__).with_name("r")
DATA = pd.read_csv(HERE / "data.csv", parse_dates=["day", "end"])
FITTED = DATA.head(36)
MATRICES = {}
for line in (HERE / "matrices.tsv").read_text().splitlines()[1:]:
    spelling, column, values = line.split("\t")
    MATRICES.setdefault(spelling, {})[column] = np.array(values.split(), float)


def encode(text, data=FITTED, **namespace):
    """The terms' encoder, with no column set aside."""
    names, rows = list(data), np.arange(len(data))
    bind = functools.cache(lambda factor: resolve(factor, names, namespace, len(data)))
    terms = [list(map(bind, term)) for term in parse_terms(text, names).terms]
    factors = [factor for term in terms for factor in term]
    columns = read_columns(data, columns_of(factors))
    filling = Filling.learn(columns, rows, nulls_handled(factors), ())
    return learn_encoder(terms, Table(filling.apply(columns, len(data)), rows), filling)


def reloaded(value):
    writer = codec.Writer(data=False)
    return codec.read(json.loads(json.dumps(writer.write(value))), writer.arrays)


@pytest.mark.parametrize("spelling", MATRICES)
def test_columns_are_rs_for_fitted_and_new_rows_and_after_loading(spelling):
    expected = np.column_stack(list(MATRICES[spelling].values()))
    encoder = encode(spelling)
    for each in (encoder, reloaded(encoder), pickle.loads(pickle.dumps(encoder))):
        assert_allclose(each.transform(DATA.head(len(expected))), expected, 1e-9, 1e-10)
    last = len(expected) - 1
    assert_allclose(encoder.transform(DATA.iloc[[last]])[0], expected[last], 1e-9, 1e-10)


@pytest.mark.parametrize("spelling", [name for name in MATRICES if name.startswith("cut(")])
def test_intervals_have_rs_labels(spelling):
    (coding,) = encode(spelling).codings
    if coding.levels and coding.contrast is None:
        for level, name in zip(coding.levels[1:], MATRICES[spelling], strict=True):
            assert name.replace(" ", "").endswith(f"){level}")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I((x > 3) & ~f1 | (k == 2))", lambda d: (d.x > 3) & ~d.f1 | (d.k == 2)),
        ("I(age & 4 > 0)", lambda d: d.age // 4 % 2),
        ("I(age & 6)", lambda d: d.age & 6),
        ("I(~(f1 * f2))", lambda d: ~(d.f1 & d.f2)),
        ("I(2 * age % 7 + age // 9)", lambda d: 2 * d.age % 7 + d.age // 9),
        ("I(x * 1e-3 + .5 + 0x10 + 1_0)", lambda d: d.x * 1e-3 + 26.5),
        (
            "x.map(lambda v: v if v > 2 and not v > 4 else -v)",
            lambda d: d.x.where((d.x > 2) & (d.x <= 4), -d.x),
        ),
        ("I([v in (1, 2) for v in k])", lambda d: d.k.isin([1, 2])),
        ("g.map({'p': 1, 'q': 2 ** 2, 'r': -1})", lambda d: d.g.map({"p": 1, "q": 4, "r": -1})),
        ("I((g + '^!&%in%').str[0:2] == 'p^')", lambda d: d.g == "p"),
        ("I(g.map(lambda v: f'{v}|') == r'q|')", lambda d: d.g == "q"),
        ("np.sqrt(f1)", lambda d: d.f1),
        ("x.map(log)", lambda d: np.log(d.x)),
    ],
)
def test_pythons_spellings_keep_their_meaning(term, expected):
    assert_allclose(encode(term).transform(DATA)[:, 0], expected(DATA).astype(float))


def test_a_power_of_two_conditions_is_refused():
    with pytest.raises(FormulaError, match=r"xor\(a, b\)"):
        encode("I(f1 ^ f2)")
    assert_array_equal(encode("I(as.numeric(f1)^f2)").transform(DATA)[:, 0], DATA.f1 | ~DATA.f2)


@pytest.mark.parametrize("name", ["factor", "ns", "cut", "ifelse", "log", "pmin", "offset", "c"])
def test_the_callers_function_wins(name):
    encoder = encode(f"{name}(x)", **{name: lambda values: 3 * values})
    assert_allclose(encoder.transform(DATA)[:, 0], 3 * DATA.x)


def test_other_names_hide_nothing():
    own = encode("ns(x, 3) + I(z * T * c) + I(k %in% c(1, 2))", ns=5, T=2, c=3)
    expected = np.c_[np.transpose(list(MATRICES["ns(x, 3)"].values())), 6 * DATA.z]
    assert_allclose(own.transform(DATA), np.c_[expected, DATA.k.isin([1, 2])], atol=1e-10)
    assert len(encode("splines::ns(x, 3)", ns=abs).columns) == 3
    data = FITTED.rename(columns={"k": "class", "x": "T", "z": "in.care", "m": "cut"})
    x = encode("factor(class) + I(T^2 + in.care + cut)", data).transform(data)
    assert_allclose(x[:, 3], FITTED.x**2 + FITTED.z + FITTED.m)


def test_what_was_learned_from_the_fitted_rows_is_kept():
    with pytest.warns(DataWarning, match="nearer interval"):
        assert encode("cut(x, 3)").transform({"x": [-9, 99]}).tolist() == [[0, 0], [0, 1]]
    for term in ("factor(g)", "relevel(g, 'q')", "ordered(g)", "as.numeric(factor(g))"):
        with pytest.raises(DataError, match="'s'"):
            encode(term).transform({"g": "s"})
    with pytest.raises(DataError, match="outside the breaks"):
        encode("cut(x, c(0, 3, 6))").transform({"x": 7})


def test_a_gap_in_new_rows_is_seen_though_the_fit_had_none():
    encoder = encode("ifelse(is.na(f1), 7, f1) + ifelse(is.na(g), 'p', g)")
    new = {"f1": [None, True, False], "g": ["q", None, "r"]}
    assert encoder.transform(new).tolist() == [[7, 1, 0], [1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize("dtype", ["float64", "Int64", "boolean"])
def test_is_na_costs_no_row(build, dtype):
    data = DATA.assign(gap=DATA.gap.round().astype(dtype))
    expected = np.c_[DATA.gap.round().fillna(0), DATA.gap.isna()]
    design = build("y ~ ifelse(is.na(gap), 0, gap) + is.na(gap) | treat", data)
    assert_array_equal(design.sample.x[design.position], expected)
    assert_array_equal(design.encoder.transform(data), expected)
    design = build("I(!is.na(gap) & gap == 1) ~ x | treat", data)
    assert_array_equal(design.sample.outcome[design.position], expected[:, 0])
    with pytest.warns(DataWarning, match="10 of 40 rows"):
        build("y ~ gap + ifelse(is.na(gap), 0, x) | treat", data)


def test_is_na_in_projections_held_out_rows_and_curves(study):
    study = study.assign(gap=study.z.where(study.k > 1), absent=study.k == 1)
    results = itr.spas("y ~ x + is.na(gap) | a", study, propensity=0.5)
    spelled, plain = (results.projection(term).estimate for term in ("is.na(gap)", "absent"))
    assert_allclose(spelled, plain)
    assert len(results.predict()) == len(study)
    later = study.assign(x=study.x + 0.1, y=study.y + 1)
    values = [
        itr.spas(f"y ~ x + {term} | a", study, propensity=0.5).value(later).estimate["observed"]
        for term in ("is.na(gap)", "absent")
    ]
    assert_allclose(values, later.y.mean())
    study.loc[study.index[::7], "y"] = np.nan
    curves = [
        itr.mrkee("y ~ z", study, selection=[term], outcome=[term], bandwidth=1.0).predict()
        for term in ("is.na(gap)", "absent")
    ]
    assert_allclose(*curves)


def test_is_na_sees_gaps_that_are_kept(build):
    design = build("y ~ gap + is.na(gap) | treat", DATA, missing="keep")
    expected = np.c_[DATA.gap.fillna(DATA.gap.median()), DATA.gap.isna()]
    assert_allclose(design.sample.x[design.position], expected)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + cluster(g) | treat", {}, "cluster='g'"),
        ("y ~ x + survival::strata(g) | treat", {}, r"strata='g'"),
        ("y ~ x | treat", {"adjust": "offset(log(age))"}, "exposure="),
        ("y ~ x + (1 | g) | treat", {}, "cluster="),
        ("y ~ s(x) | treat", {}, r"ns\(x, df=4\)"),
        ("y ~ log(d$x) | treat", {}, "without its data frame"),
        ("y ~ treat | x + z", {}, r"'y ~ x \+ z \| treat'"),
        ("y ~ treat * x", {}, "among the covariates, move it"),
        ("y ~ treat + x | treat", {}, "Remove it there"),
        ("y ~ x | treat", {"propensity": "f1 ~ x + z"}, r"treat, and not f1.*'~ x \+ z'"),
        ("y ~ x | treat", {"baseline": "treat ~ x"}, "models the outcome"),
        ("y ~ x | treat", {"adjust": "y ~ z"}, "'~ z'"),
        ("y ~ x | treat", {"outcome": "y ~ z", "missing": "keep"}, "'~ z'"),
        ("y ~ relevel(g, 's') | treat", {}, "none of the levels"),
        ("y ~ cut(k, 0:3) | treat", {}, "include.lowest"),
    ],
)
def test_advice(build, formula, options, message):
    with pytest.raises(FormulaError, match=message):
        build(formula, DATA, **options)


def test_every_role_reads_rs_spellings(build):
    data = DATA.assign(age2=DATA.age**2, count=1 * DATA.f1 + DATA.f2, y2=DATA.y**2)
    spelled = build(
        "I(y^2) ~ x | relevel(factor(treat), '1')",
        data,
        adjust="I(age^2)",
        propensity="treat ~ I(f1 + f2)",
        baseline="I(y^2) ~ I(age^2)",
    )
    options = {"adjust": "age2", "propensity": "~ count", "baseline": "~ age2", "reference": 1}
    plain = build("y2 ~ x | treat", data, **options)
    assert (spelled.treatment_name, spelled.arms) == ("treat", (1, 0))

    def arrays(design):
        sample = design.sample
        both = [sample.outcome, sample.assigned, sample.adjust, *sample.working.values()]
        return np.column_stack(both)[design.position]

    assert_allclose(arrays(spelled), arrays(plain))
    censored = build("survival::Surv(x, k > 0) ~ z | ordered(h)", data, horizon=3)
    assert_array_equal(censored.sample.incomplete.follow_up.event[censored.position], data.k > 0)


def test_a_propensity_column_may_have_a_tilde_in_its_name(build):
    design = build("y ~ x | treat", DATA.assign(**{"p~x": 0.5}), propensity="p~x")
    assert_array_equal(design.sample.propensity, 0.5)


@pytest.mark.filterwarnings("ignore::itrstats.errors.DataWarning")
def test_projections_curves_and_stages_read_rs_spellings(study):
    study = study.assign(k2=study.k**2, b=np.arange(len(study)) % 2, same=study.y)
    results = itr.spas("y ~ x + k | a", study, propensity="a ~ 1")
    spelled, plain = (results.projection(term)[["estimate", "se"]] for term in ("I(k^2)", "k2"))
    assert_allclose(spelled, plain)
    study.loc[study.index[::7], "y"] = np.nan
    curves = [
        itr.mrkee("y ~ z", study, selection=[term], outcome=[term], bandwidth=1.0).predict()
        for term in ("I(k^2)", "k2")
    ]
    assert_allclose(*curves)
    staged = itr.spas(["same ~ I(k^2) | factor(a)", "same ~ ifelse(a, x, 0) | b"], study)
    first, second = (stage._analysis.encoder.transform(study)[:, 0] for stage in staged.stages)
    assert_allclose([first, second], [study.k2, study.a * study.x])


def test_a_version_1_file_keeps_the_meaning_that_it_was_fitted_with(tmp_path):
    """r/released.py wrote it, with release 0.1.0."""
    loaded = itr.load(HERE / "released-v1.itr")
    expected = json.loads((HERE / "released-v1.json").read_text())
    loaded.save(tmp_path / "again.itr", data=True)
    d = FITTED
    old = [d.age ^ 2, d.f1 | d.f2, ~d.f2, d.k & d.m, d.h == "v", *(d.x * (d.h == h) for h in "uv")]
    for results in (loaded, itr.load(tmp_path / "again.itr")):
        x = results._analysis.encoder.transform(d)
        assert sorted(map(tuple, x.T)) == sorted(map(tuple, np.array(old, float)))
        assert_allclose(results.predict(d), expected)


def test_removing_the_intercept_as_r_may(build):
    design = build("y ~ x + -1 + z | treat", DATA)
    assert design.encoder.columns == ("x", "z")
    assert any("keep their intercept" in note for note in design.notes)


def test_a_long_sum():
    items = pd.DataFrame(np.random.default_rng(1).random((12, 400)) < 0.5).add_prefix("q")
    text = f"I({' + '.join(items)})"
    encoder = reloaded(encode(text, items))
    assert encoder.columns == (text,)
    assert_array_equal(encoder.transform(items)[:, 0], items.sum(axis=1))
    assert_array_equal(encode(text[2:-1], 1.0 * items).transform(1.0 * items), items)
