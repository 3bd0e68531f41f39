"""The variables in a .mat file, or the matrix in a text file, as `load` reads them.

Versions 5 to 7 are read here, because SciPy's compiled reader crashes the process on many a damaged file.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from raydsge import limits
from raydsge.matlab.script import Unknown

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _COMPLEX = 1, 2, 4, range(6, 16), 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, UTF-16 and UTF-32


def read_mat(raw: bytes) -> dict[str, Any]:
    if raw.startswith((b"MATLAB 7.3", b"# Created by Octave", b"Octave-1")):
        raise Unknown("it is in MATLAB's version 7.3 format, or in Octave's own. Save it with the option -v7")
    try:
        if 0 in raw[:4]:
            return _version_4(raw)
        reader = _Reader({b"IM": "<", b"MI": ">"}[raw[_HEADER - 2 : _HEADER]])
        return dict(reader.variable(*element) for element in reader.elements(memoryview(raw)[_HEADER:]))
    except Unknown:
        raise
    except Exception:  # A damaged file fails in many ways.
        raise Unknown("it is no .mat file, or it is damaged. Save it again") from None


def read_matrix(text: str) -> np.ndarray:
    rows = [line.partition("%")[0].replace(",", " ").replace(";", " ").split() for line in text.splitlines()]
    return np.array([row for row in rows if row], dtype=float, ndmin=2)


def _version_4(raw: bytes) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import

    found = loadmat(io.BytesIO(raw)).items()
    return {name: x.astype(float) for name, x in found if isinstance(x, np.ndarray) and x.dtype.kind in "iuf"}


class _Reader:
    def __init__(self, order: str) -> None:
        self.order, self.bytes_left, self.cells_left = order, limits.DATA_BYTES, limits.DATA_CELLS

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each one's type and contents."""
        while len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data)
            kind, size, start = (kind & 0xFFFF, kind >> 16, 4) if kind >> 16 else (kind, size, 8)
            if start + size > len(data):
                raise ValueError("cut short")
            yield kind, data[start : start + size]
            data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]

    def numbers(self, kind: int, data: memoryview) -> np.ndarray:
        values = np.frombuffer(data, self.order + _TYPES[kind])
        self.cells_left -= len(values) + 10
        if self.cells_left < 0:
            raise Unknown(f"it holds more than {limits.DATA_CELLS:,} numbers. Save only those that are needed")
        return values

    def variable(self, kind: int, data: memoryview) -> tuple[str, Any]:
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(data, self.bytes_left + 1)
            self.bytes_left -= len(unpacked)
            if self.bytes_left < 0:
                raise Unknown(f"it unpacks to more than {limits.DATA_BYTES / 1e6:g} MB. Save only what is needed")
            kind, data = next(self.elements(memoryview(unpacked)))
        if kind != _MATRIX:
            raise ValueError("no variable")
        self.numbers(1, data[:1])  # Even an empty one counts.
        if not len(data):
            return "", np.zeros((0, 0))
        parts = self.elements(data)
        flags, shape = int(self.numbers(*next(parts))[0]), self.numbers(*next(parts)).tolist()
        name, sort = bytes(next(parts)[1]).decode("latin-1"), flags & 0xFF
        if sort in _NUMERIC and len(shape) == 2 and not flags & _COMPLEX:
            return name, self.numbers(*next(parts)).astype(float).reshape(shape, order="F")
        if sort == _CHAR and len(shape) == 2:
            codes = self.numbers(*next(parts))
            lines = codes.reshape(shape, order="F") if codes.size == math.prod(shape) > 0 else [codes]
            texts = ["".join(map(chr, line)).rstrip() for line in lines]
            return name, texts[0] if len(texts) == 1 else texts
        if sort == _CELL:
            return name, [self.variable(*part)[1] for part in parts]
        if sort == _STRUCT and math.prod(shape) == 1:
            width, names = int(self.numbers(*next(parts))[0]), bytes(next(parts)[1]).decode("latin-1")
            keys = (names[i : i + width].rstrip("\0") for i in range(0, len(names), width or 1))
            return name, {key: self.variable(*part)[1] for key, part in zip(keys, parts, strict=True)}
        return name, Unknown(f"'{name or 'a part'}' is of a kind that is not read")
