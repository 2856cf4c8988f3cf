"""From the paths that a user gives to the sources in them. Formats are told by content, not by name."""

import re
from collections.abc import Iterable
from pathlib import Path

from ...errors import InvalidInput, unknown
from ..tables import column_key, sample
from ..text import open_bytes
from .delimited import SCENARIO_TABLES, read_delimited
from .graphml import read_graphml
from .ldbc import has_ldbc_name, is_ldbc, read_ldbc
from .options import ImportOptions
from .source import Sources

_DATA_NAME = re.compile(
    r"(?!readme|licen[cs]e|notice).*\.(csv|tsv|tab|txt|edges|edgelist|el|e|v|parquet|pq|graphml|xml)(\.(gz|bz2|xz))?",
    re.IGNORECASE,
)
_XML_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!|(\w+:)?graphml)")
_HEADER_NAME = re.compile(r"headers?\.[ct]sv")


def find_sources(paths: Iterable[Path], options: ImportOptions) -> Sources:
    sources = Sources()
    files: dict[Path, Path] = {}  # A file that is named twice is read once.
    for path in paths:
        if not path.exists():
            raise InvalidInput(f"{path}: no such file or folder")
        if not (path.is_dir() or path.is_file()):
            raise InvalidInput(f"{path} is a pipe or a device, and an import reads twice; save it to a file first")
        for file in _folder_files(path, options, sources.notes) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)

    ldbc = [file for file in files.values() if is_ldbc(file, options)]
    sources.extend(read_ldbc(ldbc, options))
    others = [file for file in files.values() if file not in ldbc]
    headers = [file for file in others if _HEADER_NAME.search(file.name) and len(sample(file, options.encoding)) == 1]
    for file in others:
        if has_ldbc_name(file):
            sources.notes.append(
                f"{file} is named as LDBC's files are, but has no bars, so it is read as a plain table"
            )
        sources.extend(_read_file(file, options, _header_file(file, headers)))
    _check_options_apply(sources, options)
    return sources


def _folder_files(folder: Path, options: ImportOptions, notes: list[str]) -> list[Path]:
    present = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    if all((folder / name).is_file() for name in ("topology.toml", *SCENARIO_TABLES)):
        chosen = [folder / name for name in SCENARIO_TABLES]
    else:
        chosen = [path for path in present if is_ldbc(path, options)]
        chosen = chosen or [path for path in present if _DATA_NAME.fullmatch(path.name) and path.stat().st_size]
    if not chosen:
        raise InvalidInput(f"{folder} has no CSV, TSV, text, Parquet or GraphML files; name the files to import")
    if others := [str(path.relative_to(folder)) for path in sorted(set(present) - set(chosen))]:
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        notes.append(f"{folder}: not read: {', '.join(others[:5])}{more}")
    return chosen


def _header_file(path: Path, headers: list[Path]) -> Path | None:
    """The header of `people-part1.csv` is in `people_header.csv`. The longest stem wins, and then the same folder."""

    def stem(header: Path) -> str:
        return header.name.partition("header")[0].rstrip("_-.")

    fitting = (header for header in headers if path.name.startswith(stem(header)))
    return max(fitting, key=lambda header: (len(stem(header)), header.parent == path.parent), default=None)


def _read_file(path: Path, options: ImportOptions, header_file: Path | None) -> Sources:
    with open_bytes(path) as file:
        start = file.read(256)
    if start.startswith(b"PAR1"):
        from .parquet import read_parquet

        return read_parquet(path, options)
    if _XML_START.match(start.replace(b"\0", b"")):
        return read_graphml(path, options.encoding)
    return read_delimited(path, options, header_file)


def _check_options_apply(sources: Sources, options: ImportOptions) -> None:
    """A misspelt column must not pass for a file without it."""
    names = [name for source in (*sources.vertices, *sources.edges) for name in source.columns]
    keys = {column_key(name.partition(":")[0]) for name in names}
    for column in (options.id_column, options.source_column, options.target_column):
        if column and column_key(column) not in keys:
            raise InvalidInput(unknown("column", column, dict.fromkeys(names)))
