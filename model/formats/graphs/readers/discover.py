"""From the paths that a user gives to the sources in them. Formats are told by content, not by name."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from ....errors import InvalidInput, unknown
from ...tables import column_key, is_commented, sample
from ...text import open_bytes
from ..nulls import Nulls
from ..options import ImportOptions
from ..overrides import overridden
from ..source import Sources
from ..tabular.delimited import SCENARIO_TABLES, TextTable
from ..tabular.parts import Part, find_part, has_part_name, is_partition
from ..values import type_option
from .gml import is_gml, read_gml
from .graphml import read_graphml
from .ldbc import has_ldbc_name, is_ldbc, read_ldbc
from .matrix_market import is_matrix_market, read_matrix_market
from .networkx_list import is_networkx_list, read_networkx_list

_DATA_NAME = re.compile(
    r"(?!readme|licen[cs]e|notice).*\.(csv|tsv|tab|txt|edges|edgelist|el|e|v|parquet|pq|graphml|xml|gml|mtx)"
    r"(\.(gz|bz2|xz))?",
    re.IGNORECASE,
)
_NO_EXTENSION = re.compile(r"(?!readme|licen[cs]e|notice)[^.$]*(\.(gz|bz2|xz))?", re.IGNORECASE)
_MARKER_NAME = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|\..*\.crc|.*_\$folder\$")
_XML_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!|(\w+:)?graphml)")
_HEADER_NAME = re.compile(r"headers?\.[ct]sv")
_WHOLE_GRAPHS = {"GraphML": read_graphml, "GML": read_gml, "matrix": read_matrix_market, "networkx": read_networkx_list}


class _Table(Protocol):
    @property
    def has_vertices(self) -> bool: ...

    def read(self, beside_vertices: bool) -> Sources: ...


def find_sources(paths: Iterable[Path], options: ImportOptions) -> Sources:
    sources = Sources()
    parts = _find_parts(paths, options, sources.notes)
    ldbc = {part.path: part for part in parts if is_ldbc(part.path, options)}
    folders = {name: value for part in ldbc.values() for name, value in part.folders.items()}
    sources.extend(overridden(read_ldbc(ldbc, options), options), folders)
    others = [part for part in parts if part.path not in ldbc]
    headers = [
        p.path for p in others if _HEADER_NAME.search(p.path.name) and len(sample(p.path, options.encoding)) == 1
    ]

    groups: dict[tuple[str, Path | None, object], list[Part]] = {}
    for part in others:
        if has_ldbc_name(part.path):
            note = "is named as LDBC's files are, but has no bars, so it is read as a plain table"
            sources.notes.append(f"{part.path} {note}")
        form = _format(part.path, options)
        if form in _WHOLE_GRAPHS:
            sources.extend(overridden(_WHOLE_GRAPHS[form](part.path, options), options), part.folders)
        elif form == "empty" and has_part_name(part.path):
            sources.notes.append(f"{part.path}: not read, as it is empty")
        else:
            header = _header_file(part.path, headers)
            groups.setdefault((form, header, header or part.table_key), []).append(part)
    tables = [_table(form, group, options, header) for (form, header, _), group in groups.items()]
    beside_vertices = bool(sources.vertices) or any(table.has_vertices for table in tables)
    for table in tables:
        sources.extend(table.read(beside_vertices))
    _check_options_apply(sources, options)
    sources.notes += _idle_options(sources, options) + _types_apart(sources)
    return sources


def _find_parts(paths: Iterable[Path], options: ImportOptions, notes: list[str]) -> list[Part]:
    parts: dict[Path, Part] = {}  # A file that is named twice is read once.
    for path in paths:
        if not path.exists():
            raise InvalidInput(f"{path}: no such file or folder")
        if not (path.is_dir() or path.is_file()):
            raise InvalidInput(f"{path} is a pipe or a device, and an import reads twice; save it to a file first")
        if path.is_file() and _MARKER_NAME.fullmatch(path.name):
            notes.append(f"{path}: not read, as it is a job's marker file")
            continue
        for file in _folder_files(path, options, notes) if path.is_dir() else [path]:
            parts.setdefault(file.resolve(), find_part(file, path))
    return list(parts.values())


def _folder_files(folder: Path, options: ImportOptions, notes: list[str]) -> list[Path]:
    def is_hidden(path: Path) -> bool:
        *folders, name = path.relative_to(folder).parts
        names = (name, *(name for name in folders if not is_partition(name)))
        return any(name.startswith((".", "_")) for name in names) or _MARKER_NAME.fullmatch(name) is not None

    everything = sorted(folder.rglob("*"))
    present = [path for path in everything if path.is_file() and not is_hidden(path)]
    if all((folder / name).is_file() for name in ("topology.toml", *SCENARIO_TABLES)):
        chosen = [folder / name for name in SCENARIO_TABLES]
    else:
        chosen = [path for path in present if is_ldbc(path, options)]
        chosen = chosen or [path for path in present if _has_data_name(path) and path.stat().st_size]
    if not chosen:
        raise InvalidInput(f"{folder} has no files that are named as tables or graphs are; name the files to import")
    if others := [str(path.relative_to(folder)) for path in sorted(set(present) - set(chosen))]:
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        notes.append(f"{folder}: not read: {', '.join(others[:5])}{more}")
    for log in (path for path in everything if path.name in ("_delta_log", ".hoodie")):
        notes.append(f"{log} is not read, so parts that it marks as deleted are imported; write plain Parquet first")
    return chosen


def _has_data_name(path: Path) -> bool:
    if _NO_EXTENSION.fullmatch(path.name):
        return has_part_name(path) or is_partition(path.parent.name) or path.with_name("_SUCCESS").exists()
    return _DATA_NAME.fullmatch(path.name) is not None


def _header_file(path: Path, headers: list[Path]) -> Path | None:
    """The header of `people-part1.csv` is in `people_header.csv`. The longest stem wins, and then the same folder."""

    def stem(header: Path) -> str:
        return header.name.partition("header")[0].rstrip("_-.")

    fitting = (header for header in headers if path.name.startswith(stem(header)))
    return max(fitting, key=lambda header: (len(stem(header)), header.parent == path.parent), default=None)


def _format(path: Path, options: ImportOptions) -> str:
    with open_bytes(path) as file:
        start = file.read(256)
    if start.startswith(b"PAR1"):
        return "Parquet"
    if _XML_START.match(start.replace(b"\0", b"")):
        return "GraphML"
    lines = [text for _, text in sample(path, options.encoding)]
    plain = [text[: 2**16] for text in lines if not is_commented(text)]
    if is_matrix_market(lines[: len(lines) - len(plain) + 2]) and not options.no_header:
        return "matrix"
    if is_gml(path, plain):
        return "GML"
    return "networkx" if is_networkx_list(plain) else "text" if lines else "empty"


def _table(form: str, parts: list[Part], options: ImportOptions, header_file: Path | None) -> _Table:
    if form == "Parquet":
        from ..tabular.parquet import ParquetTable

        return ParquetTable(parts, options)
    return TextTable(parts, options, header_file)


def _check_options_apply(sources: Sources, options: ImportOptions) -> None:
    """A misspelt column must not pass for a file without it."""
    names = [name for source in (*sources.vertices, *sources.edges) for name in source.columns]
    keys = {column_key(form) for name in names for form in (name, name.partition(":")[0])}
    roles = options.id_column, options.source_column, options.target_column, options.label_column
    for column in (*roles, *options.property_columns, *options.types, *Nulls(options).by_column):
        if column and column_key(column) not in keys:
            raise InvalidInput(unknown("column", column, list(dict.fromkeys(names))[:100]))


def _idle_options(sources: Sources, options: ImportOptions) -> list[str]:
    """Formats such as GraphML declare their ids and ends."""
    used = {
        (meaning, column_key(form))
        for source in (*sources.vertices, *sources.edges)
        for name, meaning in source.columns.items()
        for form in (name, name.partition(":")[0])
    }
    given = {"id": options.id_column, "source": options.source_column, "target": options.target_column}
    return [
        f"--{role}-column {column} has no effect, as the files with that column declare their own {role}"
        for role, column in given.items()
        if column and (role, column_key(column)) not in used
    ]


def _types_apart(sources: Sources) -> list[str]:
    """Files with the same columns may be parts of one table under any names."""
    firsts, notes = {}, {}
    for source in (*sources.vertices, *sources.edges):
        first = firsts.setdefault((source.format, *source.columns), source)
        for name, meaning in source.columns.items():
            if meaning != first.columns[name] and "text property" in (meaning, first.columns[name]):
                where = f"{first.columns[name]} in {first.name}, but {meaning} in {source.name}"
                notes.setdefault(name, f"the column {name!r} is {where}; {type_option(name)} gives it one type")
    return list(notes.values())
