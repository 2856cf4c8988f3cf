"""Vertex and edge tables in Parquet, in one file or in several parts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ....errors import InvalidInput
from ....items import Props
from ....packing import Column
from ...tables import MAX_COLUMNS
from ...text import open_bytes
from ..options import ImportOptions
from ..overrides import overridden
from ..source import Block, Irregular, Row, Source, Sources
from ..values import parser, type_option
from .arrow_values import plain_values
from .by_column import Values, block_of, irregular_if_refused, suits
from .columns import Cells, Columns, ReadProps, understand
from .end_names import guess_ends
from .inference import ColumnEvidence
from .parts import Part, folder_notes, table_name
from .roles import ends_option, judge_roles

_BATCH_BYTES = 2**24
_BATCH_ROWS = 2**14


class _File:
    def __init__(self, part: Part) -> None:
        self.path = part.path
        with _open(part.path) as file:
            metadata, self.schema = file.metadata, file.schema_arrow
            size_bytes = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
            self.length = metadata.num_rows
            self._has_int96 = any(file.schema.column(n).physical_type == "INT96" for n in range(metadata.num_columns))
            self.types: list[pa.DataType] = self.schema.types
            self.added = part.added_columns(self.schema.names)
            self.header: tuple[str, ...] = (*self.schema.names, *self.added)
        if len(self.types) > MAX_COLUMNS:
            raise InvalidInput(f"{self.path} has {len(self.types):,} columns; the limit is {MAX_COLUMNS:,}")
        self._batch_rows = max(1, min(_BATCH_ROWS, _BATCH_BYTES * self.length // max(size_bytes, 1)))

    def rows(self, as_text: Collection[int], added: Sequence[Any]) -> Cells:
        done = 0
        with _open(self.path) as file, _open(self.path, "ms") as again:
            coarse = again.iter_batches(self._batch_rows) if self._has_int96 else None
            for batch in file.iter_batches(self._batch_rows):
                values = []
                for position, (column, twin) in enumerate(zip(batch, next(coarse) if coarse else batch, strict=True)):
                    in_ms = None if twin.type == column.type else twin
                    values.append(_texts(column, in_ms) if position in as_text else plain_values(column, in_ms))
                constants = [repeat(value, batch.num_rows) for value in added]
                yield from enumerate(zip(*values, *constants, strict=True), done + 1)
                done += batch.num_rows

    def batches(self, added: Sequence[Any]) -> Iterator[list[Column]]:
        if self._has_int96:
            raise Irregular
        with _open(self.path) as file:
            for batch in file.iter_batches(self._batch_rows):
                with irregular_if_refused():
                    constants = [pa.repeat(value, batch.num_rows) for value in added]
                yield [*batch.columns, *constants]

    def texts(self, position: int) -> Iterator[str]:
        """One column, for a glance."""
        if position >= len(self.types):
            yield self.added[self.header[position]]
        elif not pa.types.is_nested(self.types[position]):
            with _open(self.path) as file:
                for batch in file.iter_batches(1024, columns=[self.header[position]]):
                    yield from (str(value) for value in plain_values(batch.column(0)) if value is not None)


class ParquetTable:
    """The parts of one table. A column has one role and one type in all of them."""

    def __init__(self, parts: list[Part], options: ImportOptions) -> None:
        self._name, self._options = table_name(parts), options
        self._files = [_File(part) for part in parts]
        self._notes = folder_notes(parts, [file.schema.names for file in self._files])
        samples = {file.header: file for file in self._files}
        self._options_by_header = {header: self._with_ends(file) for header, file in samples.items()}

    @property
    def has_vertices(self) -> bool:
        meanings = (understand(header, options) for header, options in self._options_by_header.items())
        return any(columns and not columns.of_edges for columns in meanings)

    def read(self, beside_vertices: bool) -> Sources:
        meanings, notes, sources = {}, list(self._notes), Sources()
        for header, options in self._options_by_header.items():
            cells = partial(self._cells, header)
            meanings[header], guesses = judge_roles(self._name, header, options, cells, beside_vertices)
            notes += guesses
        widened, folder_types = self._widened(meanings, notes), self._folder_types(meanings, notes)
        for file in self._files:
            sources.extend(_read(file, meanings[file.header], folder_types, widened))
        sources.notes += [f"{self._name}: {note}" for note in notes]
        return overridden(sources, replace(self._options, label_column=None))

    def _with_ends(self, file: _File) -> ImportOptions:
        try:
            if understand(file.header, self._options):
                return self._options
            if ends := guess_ends(file.header):
                source, target = (file.header[at] for at in ends)
                guessed = replace(self._options, source_column=source, target_column=target)
                if understand(file.header, guessed):
                    other_way = ends_option(target, source)
                    self._notes.append(
                        f"edges go from {source!r} to {target!r}; {other_way} or --id-column changes that"
                    )
                    return guessed
        except InvalidInput as error:
            raise InvalidInput(f"{file.path}: {error}") from None
        raise InvalidInput(
            f"{file.path}: none of the columns {', '.join(file.header)[:200]} is an id, source or target; "
            "give --source-column and --target-column, or --id-column"
        )

    def _cells(self, header: tuple[str, ...], position: int) -> Iterator[str]:
        return (text for file in self._files if file.header == header for text in file.texts(position))

    def _folder_types(self, meanings: Mapping[tuple[str, ...], Columns], notes: list[str]) -> dict[str, str]:
        evidence: dict[str, ColumnEvidence] = {}
        for file in self._files:
            for name, value in file.added.items():
                if name in meanings[file.header].properties.values() and not self._options.type_of(name):
                    column = evidence.setdefault(name, ColumnEvidence((), points_may_group=False))
                    if value:
                        column.add("", 0, value)
        types = {name: column.type for name, column in evidence.items() if column.type != "text"}
        notes += [f"the folders' {name!r} is {kind}; {type_option(name)} changes that" for name, kind in types.items()]
        return types

    def _widened(self, meanings: Mapping[tuple[str, ...], Columns], notes: list[str]) -> dict[str, type]:
        """The properties whose type differs between parts, and the type that holds them all."""
        kinds: dict[str, dict[str, Path]] = {}
        for file in self._files:
            for position, name in meanings[file.header].properties.items():
                if position < len(file.types) and not pa.types.is_null(file.types[position]):
                    kinds.setdefault(name, {}).setdefault(_family(file.types[position]), file.path)
        widened: dict[str, type] = {}
        for name, found in kinds.items():
            if len(found) > 1 and not self._options.type_of(name):
                where = " and ".join(f"{family} in {path}" for family, path in found.items())
                if "nested" in found or "bytes" in found:
                    cure = f"write the parts with one schema, or give {type_option(name, 'ignore')}"
                    raise InvalidInput(f"the column {name!r} is {where}; {cure}")
                widened[name] = float if found.keys() == {"integer", "number"} else str
                kind = "a number" if widened[name] is float else "text"
                notes.append(f"the column {name!r} is {where}, so it is {kind} in all; --type sets another type")
        return widened


def _read(file: _File, columns: Columns, folder_types: Mapping[str, str], widened: Mapping[str, type]) -> Sources:
    for role, position in columns.roles.items():
        if position < len(file.types) and _family(kind := file.types[position]) in ("number", "nested"):
            problem = f"the {role} column {file.header[position]!r} is of type {kind}"
            raise InvalidInput(f"{file.path}: {problem}; save it as text or integers")
    types, added = dict(enumerate(map(str, file.types))), []
    for position, (name, value) in enumerate(file.added.items(), len(types)):
        types[position] = folder_types.get(name, "text")
        is_property = position in columns.properties
        added.append((parser(name, types[position])(value) if value else None) if is_property else value)
    casts: dict[str, Callable[[Any], Any]] = {}
    for position, name in columns.properties.items():
        if name in widened:
            casts[name], types[position] = widened[name], "number" if widened[name] is float else "text"

    def props(row: Sequence[Any]) -> Props:
        found = {name: row[at] for at, name in columns.properties.items() if row[at] is not None}
        return found | {name: cast(found[name]) for name, cast in casts.items() if name in found} if casts else found

    name, meanings = str(file.path), columns.meanings(types)
    cells = partial(file.rows, set(columns.roles.values()), added)

    def source(kind: str, make_rows: Callable[[Cells, ReadProps, str], Iterator[Row]]) -> list[Source[Row]]:
        return [Source(name, kind, meanings, lambda: make_rows(cells(), props, f"{name} row"), file.length, "row")]

    def values(batch: list[Column], position: int) -> Values:
        (found, which), cast = _distinct_values(batch[position]), casts.get(columns.properties[position])
        return [value if value is None else cast(value) for value in found] if cast else found, which

    def blocks(default_label: str) -> Iterator[Block]:
        for batch in file.batches(added):
            texts = {role: _text_column(batch[position]) for role, position in columns.roles.items()}
            yield block_of(columns, texts, partial(values, batch), default_label)

    if columns.of_edges:
        (edges,) = source("Parquet edge table", columns.edges)
        return Sources(edges=[replace(edges, blocks=blocks) if suits(columns) else edges])
    return Sources(vertices=source("Parquet vertex table", columns.vertices))


@contextmanager
def _open(path: Path, int96_unit: str = "ns") -> Iterator[pq.ParquetFile]:
    with open_bytes(path) as file:
        try:
            yield pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit)
        except InvalidInput:
            raise
        except (pa.ArrowException, ValueError, OverflowError, KeyError) as error:
            raise InvalidInput(f"{path}: not readable as Parquet ({error}); save it again") from None


def _family(kind: pa.DataType) -> str:
    """Types whose values the store holds alike."""
    types = pa.types
    if types.is_dictionary(kind):
        return _family(kind.value_type)
    tests = {"integer": types.is_integer, "number": types.is_floating, "boolean": types.is_boolean}
    tests |= {"nested": types.is_nested, "bytes": lambda kind: "binary" in str(kind)}
    return next((family for family, test in tests.items() if test(kind)), "text")


def _distinct_values(column: Column) -> Values:
    """Numbers are not compared, as 0.0 would pass for -0.0."""
    if _family(column.type) in ("number", "nested") or isinstance(column.type, pa.BaseExtensionType):
        return plain_values(column), np.arange(len(column))
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    encoded = column.dictionary_encode("encode")
    return plain_values(encoded.dictionary), encoded.indices.fill_null(0).to_numpy()


def _text_column(column: Column) -> Column:
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.array(_texts(column, None), pa.string())
    return column.cast(pa.string()).fill_null("")


def _texts(column: pa.Array, in_ms: pa.Array | None) -> list[str]:
    """A column of ids, labels or homes."""
    if in_ms is not None:  # As Arrow writes a time as text.
        times = (text and text.replace("T", " ").partition(".") for text in plain_values(column, in_ms))
        return [f"{time[0]}.{time[2]:0<9}" if time else "" for time in times]
    is_uuid = getattr(column.type, "extension_name", None) == "arrow.uuid"
    values = column.to_pylist() if is_uuid else column.cast(pa.string()).to_pylist()
    return [str(value or "") for value in values]
