"""msgpack a column at a time, and the few other things that imports do to Arrow's arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec.msgpack import encode
from numpy.typing import NDArray
from pyarrow import compute

Column = Any  # An Arrow array.
Numbers = NDArray[np.integer[Any]]  # As narrow as will do, since there is one for each edge.

kernels: Any = compute  # They are made as it is imported, so a type checker knows none.


def joined(*parts: Column | bytes) -> Column:
    """Row by row. Plain bytes go into every row."""
    binary = (part if isinstance(part, bytes) else part.cast(pa.binary()) for part in parts)
    return kernels.binary_join_element_wise(*binary, b"")


def lengths(column: Column) -> Numbers:
    """In bytes."""
    return kernels.binary_length(column).to_numpy()


def distinct(column: Column) -> tuple[list[Any], Numbers]:
    """The values in the order met, a null among them, and which of them each row has."""
    encoded = column.dictionary_encode("encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def by_value(column: Column, convert: Callable[[Any], bytes]) -> Column:
    """`convert` is called once for each distinct value."""
    values, which = distinct(column)
    return pa.array(list(map(convert, values)), pa.binary()).take(which)


def packed(column: Column) -> Column:
    """Each text, or each string of bytes, as msgpack has it."""
    blank = " " if pa.types.is_string(column.type) else b" "
    headers = by_value(kernels.binary_length(column), lambda length: encode(blank * length)[: -length or None])
    return joined(headers, column)


def end_to_end(column: Column) -> memoryview:
    """All the bytes of a column, without a copy."""
    _, offsets, data = column.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[column.offset, column.offset + len(column)]]
    return memoryview(data)[first:last]
