"""One study, stored in several ways, gives the same answer to every question."""

import io
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

N = 300
NUMBERS, TEXTS = ["level", "dose", "price"], ["region", "ward"]


def plain():
    rng = np.random.default_rng(5)
    columns = {
        "level": rng.integers(55, 76, N) / 10,
        "dose": rng.choice([0, 0.1, 0.3], N),
        "price": rng.choice([0.1, 0.7, 1.1], N),
        "region": rng.choice(["east", "north", "west"], N),
        "ward": rng.choice(np.array(["upper", "lower", None]), N),
        "a": rng.integers(2, size=N),
    }
    data = pd.DataFrame(columns)
    effect = np.where(data.level > 6.45, 2, -2) + (data.region == "east")
    return data.assign(y=data.a * effect + rng.normal(size=N))


def each(data, names, convert):
    return data.assign(
        **{name: pd.Series([convert(one) for one in data[name]], dtype=object) for name in names}
    )


def as_stata(data):
    return each(data, TEXTS, lambda one: " " if pd.isna(one) else one).astype(
        dict.fromkeys(NUMBERS, "float32")
    )


def as_sas(data):
    data = each(data, TEXTS, lambda one: b"" if pd.isna(one) else one.encode())
    return data.assign(dose=data.dose.replace(0, 16.0**-65))


def as_database(data):
    return each(data, NUMBERS, lambda one: Decimal(str(one))).astype(object)


def as_parquet(data):
    pytest.importorskip("pyarrow")
    narrow = dict.fromkeys(NUMBERS, "Float32") | dict.fromkeys(TEXTS, "category")
    data.astype(narrow).to_parquet(file := io.BytesIO())
    return pd.read_parquet(io.BytesIO(file.getvalue()), dtype_backend="pyarrow")


STORED = {one.__name__: one for one in (as_stata, as_sas, as_database, as_parquet)}


def drawn(axes):
    return str([line.get_xydata() for line in axes.lines]), str(axes.get_yticklabels())


QUESTIONS = {
    "summary": lambda res, new: str(res.summary()),
    "predict": lambda res, new: (res.predict(new), res.predict(new.iloc[[3]])),
    "subgroups": lambda res, new: res.subgroups(["level", "dose", "region", "ward"]),
    "given groups": lambda res, new: res.subgroups(new["dose"]),
    "computed groups": lambda res, new: res.subgroups(lambda d: d.dose > 0.1),
    "interactions": lambda res, new: res.interactions(),
    "band": lambda res, new: [res.band(along=one).classify(new) for one in ("level", "ward")],
    "target": lambda res, new: res.ate(target=new.head(100)),
    "cost": lambda res, new: res.recommend(new, cost="price"),
    "value": lambda res, new: res.value(rule=lambda d: 1 * (d.region == "east"), cost="price"),
    "short rule": lambda res, new: (str(rule := res.simple_rule(2)), rule.recommend(new)),
    "plot": lambda res, new: drawn(res.plot("forest")),
}


@cache
def fitted(kind=None):
    data = plain() if kind is None else STORED[kind](plain())
    formula = "y ~ level + C(dose) + region | a"
    return itr.fit(formula, data, "ensemble", members=["linear"], propensity=0.5), data


@cache
def answer(question, kind=None):
    found = QUESTIONS[question](*fitted(kind))
    parts = found if isinstance(found, list | tuple) else [found]
    return [one.to_csv() if hasattr(one, "to_csv") else one for one in parts]


@pytest.mark.parametrize("kind", STORED)
@pytest.mark.parametrize("question", QUESTIONS)
def test_an_answer_does_not_depend_on_how_the_study_is_stored(question, kind):
    assert answer(question, kind) == answer(question)


def test_one_row_keeps_its_single_precision():
    (res, data), row = fitted("as_stata"), plain().dose.argmax()
    assert res.predict(data.iloc[row]).item() == pytest.approx(res.predict().iloc[row], 1e-12)


def test_groups_have_the_values_that_were_typed():
    assert fitted("as_stata")[0].subgroups("dose").index.tolist() == [0, 0.1, 0.3]
    assert fitted("as_sas")[0].subgroups("ward").index.tolist() == ["lower", "upper", "(missing)"]
