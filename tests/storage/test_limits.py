"""What was saved loads, and a file cannot ask for much more than its size."""

import datetime as dt
import io
import json
import tracemalloc
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz

import itrstats as itr
from itrstats.storage import archive, codec, limits, values

OLD = Path(__file__).with_name("saved") / "single_index-v3.itr"
MOMENTS = pd.to_datetime(["2020-01-01 12:00", "2020-07-01 12:00", None])


def arrow(items, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(items, kind))


COLUMNS = {
    "decimal": arrow([Decimal("1.50"), Decimal("2.25"), None], pa.decimal128(10, 2)),
    "dictionary": arrow(["u", "v", None], pa.dictionary(pa.int8(), pa.string())),
    "list": arrow([[1], [2, 3], None]),
    "struct": arrow([{"a": 1}, {"a": 2}, None]),
    "fixed bytes": arrow([b"ab", b"cd", None], pa.binary(2)),
    "arrow zone": arrow(MOMENTS.tz_localize("Asia/Tokyo")),
    "arrow time": arrow([dt.time(1), dt.time(2), None]),
    "arrow null": arrow([None] * 3),
    "dateutil utc": MOMENTS.tz_localize(tz.tzutc()).array,
    "dateutil zone": MOMENTS.tz_localize(tz.gettz("Europe/Paris")).array,
    "offset": MOMENTS.tz_localize(dt.timezone(dt.timedelta(hours=5.5), "IST")).array,
    "zoned bins": pd.cut(MOMENTS.tz_localize(tz.tzutc()), 2),
    "zoned intervals": pd.arrays.IntervalArray.from_breaks(
        pd.date_range("2020", periods=4, tz=tz.tzutc())
    ),
    "sparse": pd.arrays.SparseArray([0.0, 1.5, 0.0], fill_value=0.0),
    "pairs": pd.Categorical([(1, 2), (3, 4), None]),
    "identifiers": np.array([uuid.UUID(int=1), uuid.UUID(int=2), None]),
}


def through_a_file(value):
    writer = codec.Writer(data=True)
    return codec.read(*archive.read(io.BytesIO(archive.packed(writer.write(value), writer.arrays))))


@pytest.mark.parametrize("name", COLUMNS)
def test_each_storage_type_keeps_its_values_as_a_column_an_index_and_labels(name):
    def words(cells):
        return ["missing" if pd.isna(one) is True else str(one) for one in cells]

    cells = COLUMNS[name]
    frame = pd.DataFrame({0: cells, 1: 1, 2: 2}).set_axis(pd.Index(cells))
    frame = frame.set_axis(frame.index, axis=1)
    found = through_a_file(frame)
    for one in (found.iloc[:, 0], found.index, found.columns):
        assert words(one.tolist()) == words(cells.tolist())


def test_a_value_that_would_not_load_is_refused_and_the_old_file_stays(tmp_path, monkeypatch):
    results, path = itr.load(OLD), tmp_path / "rule.itr"
    path.write_bytes(b"old")
    monkeypatch.setitem(values.FORMS, "frame", values.FORMS["frame"]._replace(join=int))
    with pytest.raises(itr.DataError, match="cannot hold"):
        results.save(path, data=True)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def test_rows_that_compress_too_well_still_load(monkeypatch):
    monkeypatch.setattr(limits, "_FREE_BYTES", 0)
    np.testing.assert_array_equal(through_a_file(np.ones(10**6)), np.ones(10**6))
    with pytest.raises(limits.TooLargeError):
        through_a_file(range(10**6))


def changed(note=None, member=None, code=None):
    """The old file, with this JSON as a note, this array's bytes, or this code for a term."""
    with zipfile.ZipFile(OLD) as old, zipfile.ZipFile(file := io.BytesIO(), "w", 8) as new:
        for name in set(old.namelist()) - {"rule.json"}:
            new.writestr(name, old.read(name))
        document = json.loads(old.read("rule.json"))
        document["content"]["tables"]["notes"] = "NOTE"
        if code is not None:
            roles = document["content"]["encoder"]["roles"]["roles"]
            roles["outcome"]["continuous_outcome"]["expression"]["expression"]["code"] = code
        new.writestr("rule.json", json.dumps(document).replace('"NOTE"', note or "[]"))
        if member is not None:
            shape, size = member
            with new.open("extra.npy", "w") as extra:
                header = {"descr": "|u1", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(extra, header)
                extra.write(bytes(size))
    return io.BytesIO(file.getvalue())


EXTRA, HUGE = '{"array": "extra.npy"}', 10**12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"member": ((6 * 10**7,), 6 * 10**7)}, "would expand"),
        ({"note": EXTRA, "member": ((HUGE,), 8)}, "damaged"),
        ({"note": EXTRA, "member": ((HUGE, 0), 0)}, "would expand"),
        ({"note": f"[{','.join([EXTRA] * 1000)}]", "member": ((10**6,), 10**6)}, "would expand"),
        ({"note": f"[{'[],' * 10**6}[]]"}, "would expand"),
        ({"note": f'{{"range": [0, {HUGE}, 1]}}'}, "would expand"),
        ({"note": f'{{"range_index": [{HUGE}, 0, -1, null]}}'}, "would expand"),
        ({"note": '{"tuple": {"range": [0, 9, 1]}}'}, "not a list"),
        ({"note": '{"extension": ["U100000000", ["a"]]}'}, "no column has"),
        ({"note": f'{{"arms": {{"count": {HUGE}}}}}'}, "count"),
        ({"note": "[" * 300 + "]" * 300}, "nested"),
        ({"note": "[" * 20_000 + "]" * 20_000}, "nested"),
        ({"code": "__data['y'] + 9**9**9"}, "at most"),
        ({"code": "1+" * 10**6 + "1"}, "would expand"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_costly_file_is_refused_before_the_memory_is_spent(change, message, monkeypatch):
    # The files stay small if the limit is.
    monkeypatch.setattr(limits, "_FREE_BYTES", 10**7)
    file = changed(**change)
    tracemalloc.start()
    try:
        with pytest.raises(itr.DataError, match=message):
            itr.load(file)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "code",
    [
        "[0] * 10**10",
        "'a' * 10**10",
        "__call(9, int, 9) ** 9**9",
        "__call(9, round, 1, -10**10)",
        "__call(9, __data['y'].astype, 'U100000000')",
    ],
)
def test_costly_code_is_refused_at_the_latest_when_it_would_run(code):
    with pytest.raises((itr.DataError, itr.FormulaError), match="at most"):
        results = itr.load(changed(code=code))
        results.value(itr.load(OLD)._analysis.design.data.iloc[:100].assign(x2=lambda d: d.x2 + 1))


def test_the_file_that_those_are_made_from_loads():
    assert itr.load(changed(EXTRA, ((8,), 8), "__data['y'] + 2**3")).nobs == 211
