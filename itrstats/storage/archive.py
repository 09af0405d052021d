"""The file itself: a zip of one JSON document and its arrays."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from itrstats.storage.limits import Allowance, TooLargeError
from itrstats.storage.output import replacing

_DOCUMENT = "rule.json"


def _zipped(document: Any, arrays: Mapping[str, np.ndarray], compression: int) -> bytes:
    def add(name: str, content: bytes) -> None:
        # A bare ZipInfo has a fixed date, so equal results give equal files.
        entry = zipfile.ZipInfo(name)
        entry.external_attr = 0o644 << 16
        archive.writestr(entry, content, compression)

    with zipfile.ZipFile(whole := io.BytesIO(), "w") as archive:
        add(_DOCUMENT, json.dumps(document, allow_nan=False).encode())
        for name, array in arrays.items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            add(name, buffer.getvalue())
    return whole.getvalue()


def packed(document: Any, arrays: Mapping[str, np.ndarray]) -> bytes:
    """The bytes of a file that `read` takes."""
    content = _zipped(document, arrays, zipfile.ZIP_DEFLATED)
    try:
        read(io.BytesIO(content))
    except TooLargeError:
        # Rows that are nearly all alike compress further than a file may expand.
        content = _zipped(document, arrays, zipfile.ZIP_STORED)
        read(io.BytesIO(content))
    return content


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """The whole of it, so that its checksum is compared, but no more than it claims to hold."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"the compression of {name} is not known")
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _array(content: bytes) -> np.ndarray:
    """NumPy's own reader would first make room for whatever shape the header names."""
    header = io.BytesIO(content)
    np.lib.format.read_magic(header)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(header)
    cells = np.frombuffer(content, dtype, offset=header.tell())
    return cells.reshape(shape, order="F" if by_column else "C").copy("K")


def read(file: IO[bytes]) -> tuple[Any, dict[str, np.ndarray]]:
    allowance = Allowance(file.seek(0, os.SEEK_END))
    with zipfile.ZipFile(file) as archive:
        allowance.spend(sum(entry.file_size for entry in archive.infolist()))
        document, uses = allowance.parse(_member(archive, _DOCUMENT))
        arrays = {name: _array(_member(archive, name)) for name in uses}
    for name, array in arrays.items():
        allowance.spend_on_array(array, uses[name])
    return document, arrays


def write(path: str | os.PathLike[str], document: Any, arrays: Mapping[str, np.ndarray]) -> None:
    with replacing(path) as file:
        file.write(packed(document, arrays))
