"""Compact forms for what a job sends between DCs."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.graph import Ints
from ..records import Key, pack, unpack

_FLOATS = 0  # In the place of the width of whole numbers.


def id_order(key: Key) -> tuple[bool, int, Key]:
    """Ids of digits come first, the shorter before the longer, so that `9` is less than `10`."""
    return (False, len(key), key) if key[1:].isdigit() else (True, 0, key)


def pack_keys(keys: Sequence[Key]) -> bytes:
    return zlib.compress(pack(keys))


def unpack_keys(packed: bytes) -> list[Key]:
    return list(unpack(zlib.decompress(packed)))


def is_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "f" or bool(((values >= 0) & (values < 2**53) & (values == np.floor(values))).all())


def pack_numbers(values: NDArray[Any]) -> bytes:
    """Numbers that are not negative, with no loss. Whole ones are compressed, lowest bytes first."""
    if not len(values):
        return b""
    if not is_whole(values):
        return bytes([_FLOATS]) + values.astype("<f8").tobytes()
    width = int(values.max()).bit_length() // 8 + 1
    planes = values.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :width].T
    return bytes([width]) + zlib.compress(planes.tobytes())


def unpack_numbers(packed: bytes) -> NDArray[Any]:
    if not packed:
        return np.zeros(0, np.int64)
    if (width := packed[0]) == _FLOATS:
        return np.frombuffer(packed, "<f8", offset=1)
    planes = np.frombuffer(zlib.decompress(packed[1:]), np.uint8).reshape(width, -1)
    whole = np.zeros((planes.shape[1], 8), np.uint8)
    whole[:, :width] = planes.T
    return whole.view("<i8").ravel()


def pack_rising(values: Ints, modulus: int = 2**62) -> bytes:
    """Numbers in rising order, as differences. With a `modulus` above them all, they may fall back now and then."""
    return pack_numbers(np.diff(values, prepend=0) % modulus)


def unpack_rising(packed: bytes, modulus: int = 2**62) -> Ints:
    return np.cumsum(unpack_numbers(packed)) % modulus
