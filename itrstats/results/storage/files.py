"""Saving results, and loading them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from itrstats._version import __version__
from itrstats.errors import DataError
from itrstats.results.answers import Savable
from itrstats.results.curve import CurveResults
from itrstats.results.results import Results
from itrstats.results.staged import StagedResults
from itrstats.results.storage import archive, codec
from itrstats.results.storage.versions import FORMAT, VERSION, migrate


def save(results: Savable, path: str | os.PathLike[str], data: bool) -> None:
    # Something that merely looks true, such as "no" or a frame, must not put rows in the file.
    if not isinstance(data, bool):
        raise ValueError("data must be True or False: whether the file holds the study's rows.")
    writer = codec.Writer(data)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "data": data,
        "results": writer.write(results),
    }
    archive.write(path, document, writer.arrays)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    # Damage can surface as nearly any error, from zipfile, zlib, json, NumPy or pandas.
    try:
        yield
    except Exception as error:
        raise DataError(
            f"{os.fspath(path)} is damaged, or is not a file that save() wrote: {error}"
        ) from error


def load(path: str | os.PathLike[str]) -> Results | StagedResults | CurveResults:
    """Read what ``results.save(path)`` wrote. Nothing is unpickled, and only known transforms run.

    A file that is damaged, foreign or from a newer format raises `DataError`.
    """
    with open(path, "rb") as file, _reading(path):
        document, arrays = archive.read(file)
        version, writer = document["version"], document.get("written_by")
        if document["format"] != FORMAT or type(version) is not int or version < 1:
            raise ValueError("its format is not known")
    if version > VERSION:
        raise DataError(
            f"{os.fspath(path)} was saved by a newer itrstats ({writer}) in format version "
            f"{version}, and this one reads up to version {VERSION}. Upgrade itrstats."
        )
    with _reading(path):
        migrate(document, arrays)
        results = codec.read(document["results"], arrays)
        if not isinstance(results, Results | StagedResults | CurveResults):
            raise ValueError("it holds no results")
    return results
