"""Vertex and edge tables in Parquet."""

import datetime
import decimal
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InvalidInput
from ...items import Props
from ..text import open_bytes
from .columns import Cells, understand
from .options import ImportOptions
from .source import Source, Sources

_BATCH_BYTES = 2**24
_BATCH_ROWS = 2**14


def read_parquet(path: Path, options: ImportOptions) -> Sources:
    with _open(path) as file:
        schema, length = file.schema_arrow, file.metadata.num_rows
        size_bytes = sum(file.metadata.row_group(n).total_byte_size for n in range(file.metadata.num_row_groups))
    try:
        columns = understand(schema.names, options)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
    if columns is None:
        raise InvalidInput(
            f"{path}: none of the columns {', '.join(schema.names)} is an id, source or target; "
            "give --source-column and --target-column, or --id-column"
        )
    for role, position in columns.roles.items():
        kind = schema.types[position]
        if pa.types.is_floating(kind) or pa.types.is_nested(kind):
            raise InvalidInput(
                f"{path}: the {role} column {schema.names[position]!r} is of type {kind}; save it as text or integers"
            )

    def cells() -> Cells:
        batch_rows = max(1, min(_BATCH_ROWS, _BATCH_BYTES * length // max(size_bytes, 1)))
        done = 0
        with _open(path) as file:
            for batch in file.iter_batches(batch_rows):
                values = [
                    _texts(column) if position in columns.roles.values() else _values(column)
                    for position, column in enumerate(batch.columns)
                ]
                yield from enumerate(zip(*values, strict=True), done + 1)
                done += batch.num_rows

    def props(_: int, row: Sequence[Any]) -> Props:
        return {name: _storable(row[at]) for at, name in columns.properties.items() if row[at] is not None}

    name, meanings = str(path), columns.meanings(dict(enumerate(map(str, schema.types))))
    if columns.of_edges:
        edges = Source(name, "Parquet edge table", meanings, lambda: columns.edges(cells(), props), length, "row")
        return Sources(edges=[edges])
    vertices = Source(name, "Parquet vertex table", meanings, lambda: columns.vertices(cells(), props), length, "row")
    return Sources(vertices=[vertices])


@contextmanager
def _open(path: Path) -> Iterator[pq.ParquetFile]:
    with open_bytes(path) as file:
        try:
            yield pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise InvalidInput(f"{path}: not readable as Parquet ({error}); save it again") from None


def _texts(column: pa.Array) -> list[str]:
    """A column of ids, labels or homes."""
    is_uuid = getattr(column.type, "extension_name", None) == "arrow.uuid"
    values = column.to_pylist() if is_uuid else column.cast(pa.string()).to_pylist()
    return [str(value or "") for value in values]


def _values(column: pa.Array) -> list[Any]:
    try:
        return column.to_pylist()
    except ValueError:  # Python's times end at microseconds, and pandas writes nanoseconds.
        if not (pa.types.is_timestamp(column.type) or pa.types.is_time(column.type)):
            raise
        return [text and text.replace(" ", "T") for text in column.cast(pa.string()).to_pylist()]


def _storable(value: Any) -> Any:
    """The store has no dates or decimals; they become text that loses nothing."""
    if isinstance(value, dict):
        return {key: _storable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(inner) for inner in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if isinstance(value, decimal.Decimal | datetime.timedelta | uuid.UUID) else value
