"""CSV, TSV and their like: vertex and edge tables, edge lists, and the tables of a scenario."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InvalidInput
from ...items import MAX_ITEM_BYTES, Props, padding
from ..tables import SEPARATORS, Table, column_key, find_table
from ..text import count_lines
from . import exported
from .columns import Cells, ReadProps, understand
from .edge_list import find_headless_table
from .options import ImportOptions
from .source import Row, Source, Sources
from .values import infer_types, props_reader

SCENARIO_TABLES = ("vertices.csv", "edges.csv")


def read_delimited(path: Path, options: ImportOptions, header_file: Path | None = None) -> Sources:
    """`header_file` has the header of a file that has none, as neo4j-admin allows."""

    def is_header(cells: list[str]) -> bool:
        try:
            return understand(cells, options) is not None
        except InvalidInput as error:
            raise InvalidInput(f"{path}, in the header: {error}") from None

    table = None if options.no_header else find_table(path, is_header, options.encoding)
    if table is None and header_file and (lender := find_table(header_file, is_header, options.encoding)):
        table = replace(lender, path=path, lines_above=0, title_lines=0)
    table = replace(table or find_headless_table(path, is_header, options), always_comments=options.comments)
    if exported.is_export(table):
        return exported.read_export(table)
    return _read_table(table, options)


def _read_table(table: Table, options: ImportOptions) -> Sources:
    path, columns = table.path, understand(table.header, options)
    assert columns is not None

    sources = Sources()
    noun = "edge" if columns.of_edges else "vertex"
    if (size := _scenario_size_column(table)) is not None:
        columns = replace(columns, properties={size: "payload"})
        kind, read_props = "scenario table", lambda cells: _padding(cells[size])
        meanings = columns.meanings({size: "size of the padding"})
    else:
        untyped = columns.properties.keys() - columns.declared_types.keys()
        evidence = infer_types(table, sorted(untyped))
        types = {position: column.type for position, column in evidence.items()} | columns.declared_types
        sources.notes += [
            f"{path}: the column {columns.properties[position]!r} is text, because {column.doubt}"
            for position, column in evidence.items()
            if column.doubt
        ]
        dialect = "neo4j-admin " if columns.neo4j else ""
        kind = f"{dialect}{noun} {'list' if table.header_is_assumed else 'table'}"
        read_props, meanings = props_reader(columns.properties, types), columns.meanings(types)
        if "props_json" in columns.properties.values():
            sources.notes.append(f"{path} lacks some of an export's columns, so props_json is read as plain text")
    if len(table.header) > 1:
        kind += f", separated by {SEPARATORS[table.separator]}"

    def located_props(line: int, cells: Sequence[str]) -> Props:
        try:
            return read_props(cells)
        except InvalidInput as error:
            raise InvalidInput(f"{path} line {line}: {error}") from None

    def source(make_rows: Callable[[Cells, ReadProps], Iterator[Row]]) -> Source[Row]:
        oddities: Counter[str] = Counter()

        def rows() -> Iterator[Row]:
            oddities.clear()
            return make_rows(table.rows(oddities), located_props)

        return Source(str(path), kind, meanings, rows, count_lines(path), oddities=oddities)

    if columns.of_edges:
        sources.edges.append(source(columns.edges))
    else:
        sources.vertices.append(source(columns.vertices))
    return sources


def _scenario_size_column(table: Table) -> int | None:
    keys = [column_key(name) for name in table.header]
    in_scenario = table.path.name in SCENARIO_TABLES and table.path.with_name("topology.toml").is_file()
    return keys.index("sizebytes") if in_scenario and "sizebytes" in keys else None


def _padding(size: str) -> Props:
    if not size.isdecimal() or len(size) > 15 or int(size) > MAX_ITEM_BYTES:
        raise InvalidInput(f"size_bytes is {size[:40]!r}; give a whole number of bytes, at most {MAX_ITEM_BYTES:,}")
    return padding(int(size))
