"""Nothing that is meant to be shared holds a participant's row, however it is scaled or warped."""

import io
import json
import pickle
import re
import runpy
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import itrstats as itr
from itrstats.methods.ensemble.members import MEMBERS

SAVED = Path(__file__).with_name("saved")
KINDS = runpy.run_path(str(SAVED.parents[1] / "released" / "kinds.py"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstats.ConvergenceWarning", "ignore::itrstats.DataWarning"
)


def study(n=251):
    """One covariate is skewed, the effect is curved, and every label gives its person away."""
    data = KINDS["study"](n)
    bend = 3 * np.sin(1.5 * data.x1) * np.cos(data.x2)
    data = data.assign(x2=np.exp(data.x2), y=data.y + data.a * bend)
    data["clinic"] = "secret-" + data.clinic.astype(str)
    data["pair"] = "secret-" + (data.groupby("a").cumcount() % 60).astype(str)
    data["high"] = data.x1 > 0
    return data.set_axis([f"secret-{number}" for number in range(n)])


DATA = study()
FORMULA = "y ~ x1 + x2 | a"
QUICK = {
    "process": (FORMULA, {"method": "ensemble", "members": ["process"]}),
    "single_index": (FORMULA, {"method": "single_index"}),
}
CASES = {name: (FORMULA, {"method": "ensemble", "members": [name]}) for name in MEMBERS}
CASES["cste"] = ("cured ~ x1 + x2 | a", CASES["cste"][1])
CASES["ratio"] = ("visits ~ x1 + x2 | a", CASES["ratio"][1])
CASES = {f"member {name}": case for name, case in CASES.items()}
CASES |= {name: case for name, case in KINDS["KINDS"].items() if name != "dask"} | {
    "imave": ("y ~ x1 + x2 + years | a", {"method": "imave", "dimension": 2, "max_iter": 3}),
    "cate_sdr": (FORMULA, {"method": "cate_sdr", "dimension": 1}),
    "cste": ("cured ~ x1 + x2 | a", {"method": "cste", "adjust": "years"}),
    "strl": (FORMULA, {"method": "strl", "trees": 5, "draws": 20, "chains": 1}),
    "spas": ("y ~ bs(x1, df=5) + scale(x2) | a", {"method": "spas"}),
    "mrkee": ("y ~ x1 | a", {"method": "mrkee"}),
    "dose": ("y_mg ~ x1 + x2 | Dose(mg)", {}),
    "stages": (["y_later ~ x1 + x2 | a", "y_later ~ x1 + x2 + a | later"], {}),
    "strata": (FORMULA, {"strata": "pair"}),
    "beside": (FORMULA, {"weights": DATA.w.to_numpy(), "cluster": list(DATA.clinic)}),
    "no_overlap": ("y ~ x1 + x2 | high", {"method": "single_index"}),
}
CASES |= QUICK


def saved(results):
    results.save(file := io.BytesIO())
    return file.getvalue()


def contents(file):
    """The text, and by its field's name each array, list of numbers and lone number."""
    archive, found = zipfile.ZipFile(io.BytesIO(file)), []

    def search(node, name):
        if isinstance(node, dict) and "array" in node:
            values = np.load(io.BytesIO(archive.read(node["array"])))
            found.extend([(name, values)] if values.dtype.kind == "f" else [])
        elif isinstance(node, dict):
            for key, one in node.items():
                search(one, f"{name}.{key}")
        elif isinstance(node, list) and not all(isinstance(one, float) for one in node):
            for one in node:
                search(one, name)
        elif isinstance(node, list | float):
            found.append((name, np.array(node)))

    text = archive.read("rule.json").decode()
    search(json.loads(text), "")
    return text, found


def named(arrays, ending):
    return [values for name, values in arrays if name.endswith(ending)]


def hits(values, own):
    """For each of the values, the person whose own it is to nine digits, or -1."""
    close = np.abs(np.ravel(values)[:, None] - own) < 1e-9 * own.std()
    return np.where(close.sum(axis=1) == 1, close.argmax(axis=1), -1)


def lists_people(values, own, fewest=6):
    """Whether so many of the values are people's own on some other scale, whichever that is.

    Ratios of distances outlast a change of scale. Each pair of people is tried as a run's ends.
    """
    values = np.unique(values[np.isfinite(values)])
    if not fewest <= len(values) <= 2 * len(own):
        return False
    run = values[(len(values) - fewest) // 2 :][:fewest]
    if np.diff(run).min() < 1e-6 * np.ptp(run):
        return False
    for column in (np.unique(own), np.unique(-own)):
        first, last = (column[one] for one in np.triu_indices(len(column), fewest - 1))
        for share in (run[1:-1] - run[0]) / np.ptp(run):
            expected = first + share * (last - first)
            near = column[np.searchsorted(column, expected - 1e-9)]
            first, last = (one[np.abs(near - expected) < 1e-9] for one in (first, last))
        if len(first):
            return True
    return False


def indices(arrays, data):
    """Each person's place on each index in the file, the refits' too, on the link's own scale."""
    centres, directions = (named(arrays, f"model.{key}") for key in ("centre", "directions"))
    x = data[["x1", "x2", "years"]].to_numpy()
    for centre, direction in zip(centres, directions, strict=True):
        yield from ((x[:, : len(centre)] - centre) @ direction).T


def leaks(results, data=DATA):
    text, arrays = contents(saved(results))
    found = {"a label"} if "secret-" in text else set()
    columns = {name: data[name].to_numpy() for name in ("x1", "x2", "y", "w", "time", "mg")}
    # These can be solved for the whole row, so not even the least or the greatest may be there.
    whole = list(indices(arrays, data))
    for stage in results.stages if isinstance(results, itr.Results | itr.StagedResults) else ():
        whole += [*np.column_stack([stage.predict(data), stage.index(data)]).astype(float).T]
    for name, values in arrays:
        if len(data) in values.shape:
            found.add(f"{name} has a value for each row")
        # A link is flat past its ends, so one person out there may have its last value.
        if not name.endswith("link.values") and any((hits(values, v) >= 0).any() for v in whole):
            found.add(f"{name} has somebody's index or prediction")
        lines = [
            line
            for axis in range(values.ndim)
            if values.size <= 10 * values.shape[axis] > 0
            for line in np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
        ]
        for column, own in columns.items():
            # A least, a greatest, a median and the starts of two tails are allowed, and so is
            # the median dose in each tenth of the study.
            if len(set(hits(values, own)) - {-1}) > (10 if "dose_spread" in name else 5):
                found.add(f"{name} lists {column}")
        # The search takes too long on more rows.
        if len(data) <= len(DATA) and any(lists_people(line, columns["x1"]) for line in lines):
            found.add(f"{name} lists x1 on another scale")
    return found


def fit(name, data=DATA):
    formula, options = CASES[name]
    return itr.fit(formula, data, **options)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES]
)
def test_a_file_holds_nobody(name):
    assert not leaks(fit(name))


@pytest.mark.slow
def test_the_file_of_a_large_dask_frame_holds_nobody():
    data = study(1501)
    with KINDS["quietly"]():
        results = fit("default", KINDS["dd"].from_pandas(data, npartitions=3))
        assert not leaks(results, data)


def test_the_search_finds_rows_that_are_scaled_and_not_their_means():
    own = DATA.x1.to_numpy()
    assert lists_people(3 - 0.37 * own[:20], own)
    assert not lists_people(own[:250].reshape(50, 5).mean(axis=1), own)


@pytest.mark.parametrize("rare", [False, True])
def test_no_landmark_or_knot_of_the_process_is_somebody(rare):
    """The warps are undone. A far outlier would be alone in any cluster."""
    x = DATA[["x1", "x2"]].to_numpy().copy()
    x[0] = (9, 60) if rare else x[0]
    arrays = contents(saved(fit("process", DATA.assign(x1=x[:, 0], x2=x[:, 1]))))[1]
    marks, warps = named(arrays, "landmarks"), named(arrays, "warps")
    assert marks[0].shape == (48, 2)
    for places, own in zip(marks, warps, strict=True):
        for place, (knots, scale) in zip(places.T, own, strict=True):
            assert (hits(np.r_[knots, np.interp(place, scale, knots)], x.ravel()) < 0).all()


def test_a_rare_pattern_of_whole_numbers_is_not_a_point_of_the_link():
    data = study(600).assign(x1=lambda d: np.round(5 * d.x1), x2=lambda d: 1.0 * (d.x2 > 1))
    arrays = contents(saved(fit("single_index", data)))[1]
    grid, index = named(arrays, "curve_link.grid")[0], next(indices(arrays, data))
    assert (hits(index, index) >= 0).any() and (hits(grid, index) < 0).all()


def test_a_short_rule_is_saved_and_pickled_without_its_study():
    rule = fit("single_index").simple_rule(2)
    frozen = pickle.dumps(rule)
    assert b"secret-" not in frozen and "secret-" not in contents(saved(rule))[0]
    assert not any(value.tobytes() in frozen for value in DATA[["x1", "y"]].to_numpy().ravel())
    assert pickle.loads(frozen).recommend(DATA).equals(rule.recommend(DATA))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "survey", "dose", "mrkee", "no_overlap"])
def test_a_report_marks_nobody(name, tmp_path):
    fit(name).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "secret-" not in page and "<image" not in page
    for picture in re.findall(r"<svg.*?</svg>", page, re.DOTALL) or [None]:
        marks = re.findall(r'<use [^>]*?\bx="([-\d.]+)"', picture)
        assert len(set(marks)) < len(DATA) / 5


def test_rows_inside_a_dict_of_the_callers_are_refused():
    known = {"treated": DATA.x1[DATA.a == 1].to_numpy()}  # noqa: F841
    with pytest.raises(itr.FormulaError, match="may be rows"):
        saved(itr.spas("y ~ I(x1 - np.mean(known['treated'])) | a", DATA))


def test_rows_in_an_old_file_are_named_each_time_that_it_is_saved_again():
    old = next(
        p for p in sorted(SAVED.glob("*-v3.itr")) if "landmarks" in contents(p.read_bytes())[0]
    )
    file = old.read_bytes()
    for _ in range(2):
        with pytest.warns(itr.DataWarning, match="holds participants' rows"):
            file = saved(itr.load(io.BytesIO(file)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        saved(itr.load(SAVED / "spas-v3.itr"))
