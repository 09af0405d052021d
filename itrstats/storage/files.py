"""The envelope of a saved file: its format, its version, and what kind of results it holds."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias

from itrstats._version import __version__
from itrstats.errors import DataError, warn
from itrstats.storage import archive
from itrstats.storage.codec import Arrays, Writer
from itrstats.storage.limits import TooLargeError
from itrstats.storage.output import is_text, send
from itrstats.storage.versions import FORMAT, VERSION, migrate

#: Where results are saved to or loaded from.
Target: TypeAlias = str | os.PathLike[str] | IO[bytes]


def _check(target: Any, action: str) -> None:
    """``action`` is ``"read"`` or ``"write"``."""
    if isinstance(target, str | os.PathLike) or (isinstance(target, bytes) and b"\0" not in target):
        return
    if not hasattr(target, action):
        raise TypeError(
            f"path must be a file's name or a binary file object, not {type(target).__name__}. "
            "Put a file's contents in io.BytesIO."
        )
    able = getattr(target, "readable" if action == "read" else "writable", lambda: True)
    if is_text(target) or getattr(target, "closed", False) or not able():
        raise ValueError(
            f"The file object must be open to {action} bytes. Open it with mode '{action[0]}b', or "
            "use io.BytesIO."
        )


def _name(source: Target) -> str:
    name = source if isinstance(source, os.PathLike) else getattr(source, "name", source)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "The file object"


def _open(source: Target) -> IO[bytes]:
    """A zip is read from its end, which a stream cannot do; and the caller's object stays open."""
    _check(source, "read")
    if isinstance(source, str | bytes | os.PathLike):
        return open(source, "rb")
    content = source.read()
    if not content:
        raise DataError(f"{_name(source)} has nothing left to read. Rewind it with .seek(0).")
    return io.BytesIO(content)


def save(path: Target, kind: str, write: Callable[[Writer], Any], data: bool) -> None:
    # Something that merely looks true, such as "no" or a frame, must not put rows in the file.
    if not isinstance(data, bool):
        raise ValueError("data must be True or False: whether the file holds the study's rows.")
    _check(path, "write")
    writer = Writer(data)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "data": data,
        "kind": kind,
        "content": write(writer),
    }
    if writer.inherited_rows and not data:
        warn(
            "This file holds participants' rows. The rule was fitted by itrstats 0.3.0, "
            "whose Gaussian process keeps the covariates of some of them. Fit it again and save "
            "that before you share it."
        )
    try:
        if isinstance(path, str | bytes | os.PathLike):
            archive.write(os.fsdecode(path), document, writer.arrays)
        else:
            # Packed first, so that a stream gets the bytes of a file, or nothing if that fails.
            send(path, archive.packed(document, writer.arrays))
    except TooLargeError as error:
        raise DataError(
            f"Nothing was saved, because the file could not be loaded: {error}. Leave long ranges "
            "and deeply nested values out of the formula and the data."
        ) from None


@contextmanager
def _reading(path: Target) -> Iterator[None]:
    # Damage can surface as nearly any error, from zipfile, zlib, json, NumPy or pandas.
    try:
        yield
    except TooLargeError as error:
        raise DataError(f"{_name(path)} is not a file that save() writes: {error}.") from None
    except Exception as error:
        raise DataError(
            f"{_name(path)} is damaged, or is not a file that save() wrote: {error}"
        ) from error


@contextmanager
def opened(path: Target) -> Iterator[tuple[str, Any, Arrays]]:
    """The kind, content and arrays, in the current version. An error within means damage."""
    with _open(path) as file, _reading(path):
        document, arrays = archive.read(file)
        version, writer = document["version"], document.get("written_by")
        if document["format"] != FORMAT or type(version) is not int or version < 1:
            raise ValueError("its format is not known")
    if version > VERSION:
        raise DataError(
            f"{_name(path)} was saved by a newer itrstats ({writer}) in format version "
            f"{version}, and this one reads up to version {VERSION}. Upgrade itrstats."
        )
    with _reading(path):
        migrate(document, arrays)
        yield document["kind"], document["content"], arrays
