"""A file object serves in place of a path."""

import io
import tempfile

import pandas as pd
import pytest

import itrstats as itr


@pytest.fixture(scope="module")
def res():
    study = itr.simulate.ghosh(3, n=120, seed=1)
    return itr.single_index(study.formula, study.data)


class Trickle(io.RawIOBase):
    """A stream that cannot seek, and moves a few bytes at a time."""

    content = b""

    def readable(self):
        return True

    writable = readable

    def write(self, data):
        self.content += data[:500]
        return len(data[:500])

    def readinto(self, buffer):
        part, self.content = self.content[:500], self.content[500:]
        buffer[: len(part)] = part
        return len(part)


@pytest.mark.slow
def test_a_stream_gets_the_bytes_of_the_file_and_stays_open(res, tmp_path):
    res.save(tmp_path / "rule.itr")
    stream = Trickle()
    res.save(stream)
    assert stream.content == (tmp_path / "rule.itr").read_bytes()
    pd.testing.assert_frame_equal(itr.load(stream).ate(), res.ate())
    assert not stream.closed


@pytest.mark.parametrize("make", [io.BytesIO, tempfile.NamedTemporaryFile])
def test_a_file_that_was_just_written_must_be_rewound(res, make):
    with make() as file:
        res.save(file)
        with pytest.raises(itr.DataError, match=r"seek\(0\)"):
            itr.load(file)
        file.seek(0)
        pd.testing.assert_series_equal(itr.load(file).params, res.params)


def test_the_wrong_kind_of_object_is_refused_with_the_fix(res, tmp_path):
    with pytest.raises(ValueError, match="'wb'"):
        res.save(io.StringIO())
    with open(tmp_path / "rule.itr", "wb") as file, pytest.raises(ValueError, match="'rb'"):
        itr.load(file)
    with pytest.raises(TypeError, match="BytesIO"):
        itr.load(b"PK\x03\x04\0")
    with pytest.raises(itr.DataError, match="The file object is damaged"):
        itr.load(io.BytesIO(b"y,x\n"))
