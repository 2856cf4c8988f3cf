"""CSV, TSV and their like: vertex and edge tables and edge lists, in one file or in several parts."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import starmap
from pathlib import Path

import numpy as np
import pyarrow as pa

from ....errors import InvalidInput
from ....items import MAX_ITEM_BYTES, Props, padding
from ....packing import Column, distinct
from ...tables import Quoted, Table, column_key, separator_name
from ...text import scan_bytes
from ..nulls import Nulls
from ..options import ImportOptions
from ..source import Block, Irregular, Row, Source, Sources
from ..values import Parser, parser, shell_word, type_option
from . import exported
from .apoc import Half, halves
from .by_column import Values, block_of, cell_blocks, has_any, suits
from .columns import Cells, Columns, ReadProps, understand
from .edge_list import Layout
from .inference import ColumnEvidence, gather
from .layout import find_layout, guess_escapes
from .marks import APOC, NEPTUNE, is_apoc
from .parts import Part, folder_notes, table_name
from .roles import judge_roles

SCENARIO_TABLES = ("vertices.csv", "edges.csv")


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A file's rows of one kind, with the columns that its folders add."""

    part: Part
    table: Table
    options: ImportOptions
    half: Half | None = None

    @property
    def header(self) -> tuple[str, ...]:
        own = self.table.header
        return *([own[at] for at in self.half.positions] if self.half else own), *self.part.added_columns(own)

    def rows(self, oddities: Counter[str] | None = None) -> Cells:
        rows: Cells = self.table.rows(oddities)
        if self.half:
            rows = self.half.select(rows, self.part.path)
        added = list(self.part.added_columns(self.table.header).values())
        return ((line, [*cells, *added]) for line, cells in rows) if added else rows


class TextTable:
    """The parts of one table. A column has one role and one type in all of them."""

    def __init__(self, parts: list[Part], options: ImportOptions, header_file: Path | None) -> None:
        self._name, self._nulls = table_name(parts), Nulls(options)
        self._exports, self._sheets, self._notes = Sources(), list[_Sheet](), list[str]()
        layouts: list[tuple[Part, Layout]] = []
        guesses: dict[str, str] = {}
        for part in parts:
            layout = find_layout(part, options, header_file, layouts[0][1] if layouts else None)
            guesses = {what: f"{part.path}: {note}" for what, note in layout.guesses.items()} | guesses
            if exported.is_export(layout.table):
                self._exports.extend(exported.read_export(layout.table, options), part.folders)
            else:
                layouts.append((part, layout))
        tables = [layout.table for _, layout in layouts]
        escapes, notes = (False, []) if options.escape else guess_escapes(tables)
        escape = options.escape or ("punctuation" if escapes else "none")
        notes += folder_notes([part for part, _ in layouts], [table.header for table in tables])
        self._notes += [*guesses.values(), *(f"{self._name}: {note}" for note in notes)]
        for part, (table, guessed, _) in layouts:
            table = replace(table, escape=escape, watched=self._nulls.candidates if self._nulls.are_given else ())
            kinds = halves(table.header) if is_apoc(table.header) else [None]
            self._sheets += [_Sheet(part, table, guessed, half) for half in kinds]

    @property
    def has_vertices(self) -> bool:
        meanings = (understand(sheet.header, sheet.options) for sheet in self._sheets)
        return bool(self._exports.vertices) or any(columns and not columns.of_edges for columns in meanings)

    def read(self, beside_vertices: bool) -> Sources:
        sources = Sources(notes=list(self._notes))
        sources.extend(self._exports)
        meanings = self._judge(beside_vertices, sources.notes)
        evidence = self._infer(meanings, sources.notes)
        for sheet, columns in meanings.items():
            if columns.of_edges:
                sources.edges.append(self._source(sheet, columns, evidence, Columns.edges))
            else:
                sources.vertices.append(self._source(sheet, columns, evidence, Columns.vertices))
            if "props_json" in columns.properties.values():
                note = "lacks some of an export's columns, so props_json is read as plain text"
                sources.notes.append(f"{sheet.part.path} {note}")
        return sources

    def _judge(self, beside_vertices: bool, notes: list[str]) -> dict[_Sheet, Columns]:
        alike: dict[tuple[str, ...], list[_Sheet]] = {}
        for sheet in self._sheets:
            alike.setdefault(sheet.header, []).append(sheet)
        meanings = {}
        for header, sheets in alike.items():

            def cells(position: int, sheets: list[_Sheet] = sheets) -> Iterator[str]:
                return (cells[position] for sheet in sheets for _, cells in sheet.rows())

            columns, guesses = judge_roles(self._name, header, sheets[0].options, cells, beside_vertices)
            notes += [f"{self._name}: {note}" for note in guesses]
            if (size := _scenario_size_column(sheets[0].table)) is not None:
                columns = replace(columns, properties={size: "payload"}, declared_types={size: "size of the padding"})
            meanings |= dict.fromkeys(sheets, columns)
        return {sheet: meanings[sheet] for sheet in self._sheets}

    def _infer(self, meanings: Mapping[_Sheet, Columns], notes: list[str]) -> dict[tuple[bool, str], ColumnEvidence]:
        """By whether it is of edges, and by name, each column that has no declared type."""
        evidence: dict[tuple[bool, str], ColumnEvidence] = {}
        for sheet, columns in meanings.items():
            own = {}
            for position, name in columns.properties.items():
                if position not in columns.declared_types:
                    nulls = self._nulls.of(name, is_text=False)
                    new = ColumnEvidence(nulls, sheet.table.separator == ";", has_json=columns.dialect == APOC)
                    own[position] = evidence.setdefault((columns.of_edges, name), new)
            gather(own, sheet.rows(), "line" if str(sheet.part.path) == self._name else f"{sheet.part.path} line")
        notes += [
            f"{self._name}: the column {name!r} is text, because {column.doubt}; "
            f"{type_option(name, 'float')} or --null changes that"
            for (_, name), column in evidence.items()
            if column.doubt
        ]
        if inferred := [name for (_, name), column in evidence.items() if column.type != "text"]:
            names = ", ".join(map(repr, inferred[:10])) + " and others" * (len(inferred) > 10)
            notes.append(f"{self._name}: the cells give the type of {names}; {type_option(inferred[0])} sets one")
        return evidence

    def _source(
        self,
        sheet: _Sheet,
        columns: Columns,
        evidence: Mapping[tuple[bool, str], ColumnEvidence],
        make_rows: Callable[[Columns, Cells, ReadProps, str], Iterator[Row]],
    ) -> Source[Row]:
        table, types, shown = sheet.table, dict(columns.declared_types), dict(columns.declared_types)
        for position in columns.properties.keys() - types.keys():
            column = evidence[columns.of_edges, columns.properties[position]]
            types[position] = column.type
            if column.is_filled or (columns.header[position] and not sheet.half):
                shown[position] = column.type
        if (size := _scenario_size_column(table)) is not None:
            kind, read_props = "scenario table", lambda cells: _padding(cells[size])
        else:
            noun = f"{'edge' if columns.of_edges else 'vertex'} {'list' if table.header_is_assumed else 'table'}"
            kind, read_props = f"{columns.dialect} {noun}".strip(), _props_reader(columns, types)
        if len(table.header) > 1:
            kind += f", separated by {separator_name(table.separator)}"
        length, has_backslash = scan_bytes(table.path)
        may_have_nulls = columns.properties or has_backslash or self._nulls.are_given or "label" in columns.roles
        oddities: Counter[str] = Counter()

        def rows() -> Iterator[Row]:
            oddities.clear()
            cells = sheet.rows(oddities)
            if may_have_nulls:
                cells = _without_nulls(cells, columns, types, self._nulls, oddities)
            return make_rows(columns, cells, read_props, f"{table.path} line")

        source = Source(str(table.path), kind, columns.meanings(shown), rows, length, oddities=oddities)
        if sheet.half or size is not None or not suits(columns):
            return source
        return replace(source, blocks=partial(_blocks, sheet, columns, types, self._nulls, oddities))


def _parsers(columns: Columns, types: Mapping[int, str]) -> dict[int, Parser]:
    return {at: parser(name, types[at], columns.dialect == NEPTUNE) for at, name in columns.properties.items()}


def _props_reader(columns: Columns, types: Mapping[int, str]) -> ReadProps:
    """An empty cell gives no property."""
    fields = [(position, columns.properties[position], parse) for position, parse in _parsers(columns, types).items()]
    return lambda cells: {name: parse(cells[position]) for position, name, parse in fields if cells[position]}


def _blocks(
    sheet: _Sheet, columns: Columns, types: Mapping[int, str], nulls: Nulls, oddities: Counter[str], default_label: str
) -> Iterator[Block]:
    verdict, parsers = partial(_verdict, columns, types, nulls), _parsers(columns, types)

    def without_nulls(position: int, column: Column) -> Column:
        if not has_any(column, nulls.candidates):
            return column
        if nulls.are_given:  # Then it matters whether a cell was in quotes.
            raise Irregular
        texts, which = distinct(column)
        for at, (text, count) in enumerate(zip(texts, np.bincount(which).tolist(), strict=True)):
            is_null, oddity = verdict(position, text, False) if text in nulls.candidates else (False, None)
            texts[at] = "" if is_null else text
            if oddity:
                oddities[oddity] += count
        return pa.array(texts, pa.string()).take(which)

    def values(cells: list[Column], position: int) -> Values:
        texts, which = distinct(cells[position])
        return [parsers[position](text) if text else None for text in texts], which

    oddities.clear()
    for cells in cell_blocks(sheet.table, oddities):
        cells += [pa.repeat(value, len(cells[0])) for value in sheet.part.added_columns(sheet.table.header).values()]
        cells = list(starmap(without_nulls, enumerate(cells)))
        texts = {role: cells[position] for role, position in columns.roles.items()}
        yield block_of(columns, texts, partial(values, cells), default_label)


def _verdict(
    columns: Columns, types: Mapping[int, str], nulls: Nulls, position: int, cell: str, in_quotes: bool
) -> tuple[bool, str | None]:
    """Whether a cell that might stand for no value does, and what the user is told of it."""
    name = columns.properties.get(position) or columns.header[position]
    if cell in nulls.of(name, types.get(position, "text") == "text", in_quotes):
        return True, f"cells of {name!r} with {cell!r}, read as no value (--null names other markers)"
    if position not in columns.properties and position != columns.roles.get("label"):
        return False, None
    return False, f"cells of {name!r} with {cell!r}, kept as text (--null {shell_word(f'{name}={cell}')} drops them)"


def _without_nulls(
    rows: Cells, columns: Columns, types: Mapping[int, str], nulls: Nulls, oddities: Counter[str]
) -> Cells:
    """Empty the cells that stand for no value, and count them, and those that might."""
    verdict, candidates = cache(partial(_verdict, columns, types, nulls)), nulls.candidates
    for line, cells in rows:
        if not candidates.isdisjoint(cells):
            cells = list(cells)
            for position, cell in enumerate(cells):
                if cell in candidates:
                    is_null, oddity = verdict(position, str(cell), type(cell) is Quoted)
                    cells[position] = "" if is_null else str(cell)
                    if oddity:
                        oddities[oddity] += 1
        yield line, cells


def _scenario_size_column(table: Table) -> int | None:
    in_scenario = table.path.name in SCENARIO_TABLES and table.path.with_name("topology.toml").is_file()
    keys: Sequence[str] = [column_key(name) for name in table.header] if in_scenario else ()
    return keys.index("sizebytes") if "sizebytes" in keys else None


def _padding(size: str) -> Props:
    if not size.isdecimal() or len(size) > 15 or int(size) > MAX_ITEM_BYTES:
        raise InvalidInput(f"size_bytes is {size[:40]!r}; give a whole number of bytes, at most {MAX_ITEM_BYTES:,}")
    return padding(int(size))
