"""msgpack a column at a time, and the few other things that imports do to Arrow's arrays.

Arrays and scalars are made from buffers here. Arrow's own constructors import pandas, which would double a DC's memory.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from msgspec import Raw
from msgspec.msgpack import encode
from numpy.typing import NDArray
from pyarrow import compute

Column = Any  # An Arrow array.
Batch = Any  # Of named arrays.
Numbers = NDArray[np.integer[Any]]  # As narrow as will do, since there is one for each edge.

CACHED_ROWS = 2048  # As Python objects, so many fit the processor's cache, and the next ones take their memory.

kernels: Any = compute  # They are made as it is imported, so a type checker knows none.


def column_of(values: Collection[bytes]) -> Column:
    offsets = np.zeros(len(values) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, values), np.int32, len(values)), out=offsets[1:])
    return pa.Array.from_buffers(pa.binary(), len(values), [None, *map(pa.py_buffer, (offsets, b"".join(values)))])


def one_by_one(column: Column) -> Iterator[Any]:
    return chain.from_iterable(part.to_pylist() for part in in_parts(column, CACHED_ROWS))


def in_parts(rows: Column | Batch, size: int) -> Iterator[Any]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def small_numbers(values: bytes) -> Column:
    return pa.Array.from_buffers(pa.uint8(), len(values), [None, pa.py_buffer(values)])


def batch_of(columns: Mapping[str, Column]) -> Batch:
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def sorted_by(batch: Batch, *names: str) -> Batch:
    return batch.take(kernels.sort_indices(batch, [(name, "ascending") for name in names]))


def has_repeats(ordered: Column) -> bool:
    return bool(kernels.equal(ordered[1:], ordered[:-1]).true_count)


def numbers_of(column: Column) -> Numbers:
    """Of integers with no null, without a copy."""
    return np.frombuffer(column.buffers()[1], str(column.type), column.offset + len(column))[column.offset :]


def joined(*parts: Column | bytes) -> Column:
    """Row by row. Plain bytes go into every row."""
    binary = []
    for is_plain, alike in groupby((*parts, b""), lambda part: isinstance(part, bytes)):
        some: list[Any] = list(alike)
        binary += [column_of([b"".join(some)])[0]] if is_plain else [part.cast(pa.binary()) for part in some]
    return kernels.binary_join_element_wise(*binary, _NO_SEPARATOR)


def lengths(column: Column) -> Numbers:
    """In bytes."""
    return numbers_of(kernels.binary_length(column))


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


def packed(column: Column) -> Column:
    """Each text, or each string of bytes, as msgpack has it."""
    blank = " " if pa.types.is_string(column.type) else b" "
    headers = by_value(kernels.binary_length(column), lambda length: encode(blank * length)[: -length or None])
    return joined(headers, column)


def packed_like(like: NamedTuple, **columns: Column) -> Column:
    """For each row, `like` as msgpack, but with the fields that come as packed columns."""
    fields = [columns[name] if name in columns else encode(value) for name, value in like._asdict().items()]
    return joined(encode([None] * len(fields))[: -len(fields)], *fields)


def as_array(column: Column) -> Any:
    """A packed column as one array, to stand for a sequence in what is sent or stored."""
    return Raw(b"\xdd" + len(column).to_bytes(4) + end_to_end(column))


def end_to_end(column: Column) -> memoryview:
    """All the bytes of a column, without a copy."""
    _, offsets, data = column.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[column.offset, column.offset + len(column)]]
    return memoryview(data)[first:last]


_NO_SEPARATOR = column_of([b""])[0]
