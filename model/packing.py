"""msgpack a column at a time, and the few other things that imports do to Arrow's arrays.

Arrays and scalars are made from buffers here. Arrow's own constructors import pandas, which would double a DC's memory.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import chain, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from msgspec import Raw
from msgspec.msgpack import encode
from numpy.typing import NDArray
from pyarrow import compute

Column = Any  # An Arrow array. Of bytes or text, it is the kind with offsets of 32 bits.
Batch = Any  # Of named arrays.
Numbers = NDArray[np.integer[Any]]  # As narrow as will do, since there is one for each edge.
Part = Any  # Of each row: a column, the same bytes for all, or one byte each from numpy.
Flat = tuple[Any, Any]  # A column of short values, to be sent: their sizes in two bytes each, and all their bytes.

CACHED_ROWS = 2048  # As Python objects, so many fit the processor's cache, and the next ones take their memory.
_MOST_CODED_BYTES = 64  # Of values that `order_of` turns into numbers.

kernels: Any = compute  # They are made as it is imported, so a type checker knows none.


def column_of(values: Collection[bytes]) -> Column:
    return _cut(b"".join(values), np.fromiter(map(len, values), np.int32, len(values)))


def flattened(column: Column) -> Flat:
    return lengths(column).astype("<u2").tobytes(), end_to_end(column)


def unflattened(flat: Flat) -> Column:
    """Raises ValueError unless the sizes add up to the bytes."""
    sizes, content = np.frombuffer(flat[0], "<u2"), flat[1]
    if sizes.sum() != len(content):
        raise ValueError("a column is malformed")
    return _cut(content, sizes)


def _cut(content: Any, sizes: Numbers) -> Column:
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, dtype=np.int32, out=offsets[1:])
    return pa.Array.from_buffers(pa.binary(), len(sizes), [None, pa.py_buffer(offsets), pa.py_buffer(content)])


def one_by_one(column: Column) -> Iterator[Any]:
    return chain.from_iterable(part.to_pylist() for part in in_parts(column, CACHED_ROWS))


def in_parts(rows: Column | Batch, size: int) -> Iterator[Any]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def number_column(values: Numbers) -> Column:
    content = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, content])


def taken(rows: Column | Batch, places: Numbers) -> Any:
    return rows.take(number_column(places))


def batch_of(columns: Mapping[str, Column]) -> Batch:
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def order_of(*columns: Column | Numbers) -> Numbers:
    """What sorts the rows by these columns in turn, of bytes or of numbers below 256.

    Numbers sort ten times as fast as strings, and most ids have few bytes that vary and few values in each. So those
    bytes are made the digits of a number, for as far as one reaches. Only if two rows tie are the strings compared.
    """
    codes, span = np.zeros(len(columns[0]), np.int64), 1
    for digits in chain.from_iterable(map(_varying_bytes, columns)) if len(codes) else ():
        ranks = np.cumsum(np.bincount(digits) > 0) - 1 if digits is not None else None
        if ranks is None or (span := span * (radix := int(ranks[-1]) + 1)) >= 2**63:
            break
        codes *= radix
        codes += ranks[digits]
    order = np.argsort(codes)
    if np.diff(codes[order]).all():
        return order
    named = {str(at): number_column(each) if isinstance(each, np.ndarray) else each for at, each in enumerate(columns)}
    order = kernels.sort_indices(batch_of(named), [(name, "ascending") for name in named])
    return numbers_of(order).view(np.int64)


def _varying_bytes(column: Column | Numbers) -> Iterator[Numbers | None]:
    """Each place at which the values differ, with 0 past a value's end. None if no later byte can be trusted to order
    them: they are too long, or may hold a 0 of their own."""
    if isinstance(column, np.ndarray):
        yield column
        return
    width = -(-int(lengths(column).max()) // 8) * 8
    if not 0 < width <= _MOST_CODED_BYTES or not np.frombuffer(end_to_end(column), np.uint8).all():
        yield None
        return
    padded = np.frombuffer(end_to_end(kernels.ascii_rpad(column.view(pa.string()), width, "\0")), np.uint64)
    for word in padded.reshape(len(column), -1).T:
        if differences := np.bitwise_or.reduce(word) ^ np.bitwise_and.reduce(word):
            places = np.ascontiguousarray(word).view(np.uint8).reshape(-1, 8)
            yield from (places[:, at].astype(np.intp) for at, bits in enumerate(differences.tobytes()) if bits)


def stretches(values: Numbers) -> Iterator[slice]:
    """Of equal neighbours."""
    starts = np.flatnonzero(np.diff(values, prepend=values[:1] + 1)).tolist()
    return (slice(start, end) for start, end in pairwise([*starts, len(values)]))


def has_repeats(ordered: Column) -> bool:
    return bool(kernels.equal(ordered[1:], ordered[:-1]).true_count)


def numbers_of(column: Column) -> Numbers:
    """Of integers with no null, without a copy."""
    return np.frombuffer(column.buffers()[1], str(column.type), column.offset + len(column))[column.offset :]


def joined(*parts: Part) -> Column:
    """Row by row. Arrow's time goes by the number of parts, so neighbours of a fixed width are first made one."""
    binary = []
    for is_fixed, alike in groupby(parts, lambda part: isinstance(part, bytes | np.ndarray)):
        some = list(alike)
        binary += [_side_by_side(some)] if is_fixed else [part.view(pa.binary()) for part in some]
    return binary[0] if len(binary) == 1 else kernels.binary_join_element_wise(*binary, _NO_SEPARATOR)


def _side_by_side(parts: list[Any]) -> Column:
    row = b"".join(part if isinstance(part, bytes) else b"\0" for part in parts)
    count = max((len(part) for part in parts if not isinstance(part, bytes)), default=None)
    if count is None:
        return column_of([row])[0]
    content, at = np.frombuffer(bytearray(row) * count, np.uint8), 0
    for part in parts:
        if not isinstance(part, bytes):
            content[at :: len(row)] = part
        at += len(part) if isinstance(part, bytes) else 1
    offsets = np.arange(0, len(content) + 1, len(row), dtype=np.int32)
    return pa.Array.from_buffers(pa.binary(), count, [None, pa.py_buffer(offsets), pa.py_buffer(content)])


def lengths(column: Column) -> Numbers:
    """In bytes."""
    offsets = _offsets(column)
    return offsets[1:] - offsets[:-1]


def among(column: Column, values: Collection[bytes]) -> Column:
    return kernels.is_in(column, column_of(values))


def distinct(column: Column) -> tuple[list[Any], Numbers]:
    """The values in the order met, a null among them, and which of them each row has."""
    encoded = column.dictionary_encode("encode")
    return encoded.dictionary.to_pylist(), numbers_of(encoded.indices)


def by_value(column: Column, convert: Callable[[Any], bytes]) -> Column:
    """`convert` is called once for each distinct value."""
    encoded = column.dictionary_encode("encode")
    return column_of(list(map(convert, encoded.dictionary.to_pylist()))).take(encoded.indices)


def packed(column: Column) -> list[Part]:
    """Each text, or each string of bytes, as msgpack has it."""
    sizes, is_text = lengths(column), pa.types.is_string(column.type)
    if sizes.max(initial=0) < (32 if is_text else 256):
        return [sizes | 0xA0, column] if is_text else [b"\xc4", sizes, column]
    blank = " " if is_text else b" "
    return [by_value(number_column(sizes), lambda length: encode(blank * length)[: -length or None]), column]


def packed_like(like: NamedTuple, **fields: list[Part]) -> Column:
    """For each row, `like` as msgpack, but with the fields that come packed."""
    parts = [part for name, value in like._asdict().items() for part in fields.get(name) or [encode(value)]]
    return joined(encode([None] * len(like))[: -len(like)], *parts)


def as_array(column: Column) -> Any:
    """A packed column as one array, to stand for a sequence in what is sent or stored."""
    return Raw(b"\xdd" + len(column).to_bytes(4) + end_to_end(column))


def end_to_end(column: Column) -> memoryview:
    """All the bytes of a column, without a copy."""
    offsets = _offsets(column)
    return memoryview(column.buffers()[2] or b"")[offsets[0] : offsets[-1]]


def _offsets(column: Column) -> Numbers:
    if not len(column):  # Then it need have no buffer.
        return np.zeros(1, np.int32)
    return np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)


_NO_SEPARATOR = column_of([b""])[0]
