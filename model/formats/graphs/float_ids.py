"""Ids that went through floating point: pandas writes `12.0` in a column with a gap, and a spreadsheet `1.2E+11`."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from .source import EdgeRow, Source, Sources, VertexRow

_WHOLE = r"(0|-?[1-9][0-9]{0,14})"
_FLOATED = re.compile(rf"^((?:.*:)?{_WHOLE})[.,]0+$", re.MULTILINE)  # After any id space.
_ROUNDED = re.compile(r"^[1-9]([.,][0-9]+[eE]\+[0-9]{2}|[0-9]{15,}\.0)$", re.MULTILINE)
_is_whole = re.compile(r"(.*:)?-?[0-9]+([.,]0+)?").fullmatch


class SplitIds(Exception):
    """One vertex is written both as `12` and as `12.0`, so the files must be read again with whole ids."""

    def __init__(self, example: str) -> None:
        self.note = f"ids such as {example!r} are read as {whole(example)!r}; --ids as-written keeps them apart"


def whole(vertex: str) -> str:
    floated = _FLOATED.fullmatch(vertex) if vertex.endswith("0") else None
    return floated[1] if floated else vertex


def check_missing_end(missing: str, known: Collection[str]) -> None:
    """For an end that the vertex files lack as it is written."""
    for floated, other in ((missing, whole(missing)), (f"{missing}.0", f"{missing}.0")):
        if whole(floated) != floated and other in known:
            raise SplitIds(floated)


def may_be_split(missing: Collection[str], known: Collection[str]) -> bool:
    """Whether `check_missing_end` could object to any of these, as each in turn becomes known."""
    return any(whole(vertex) != vertex or f"{vertex}.0" in known for vertex in missing)


def review_ids(ids: Collection[str], has_row: Callable[[str], bool]) -> list[str]:
    """Notes on the ids of a whole import. A vertex that has a row of its own keeps its id."""
    listed = "\n".join(ids)
    if "." not in listed and "," not in listed:
        return []
    floated = [vertex for vertex in ids if whole(vertex) != vertex] if re.search(r"[.,]0+(\n|$)", listed) else []
    twins = [vertex for vertex in floated if whole(vertex) in ids]
    are_numbers = bool(floated) and all(map(_is_whole, ids))
    if are_numbers and len(floated) < len(ids) and not any(map(has_row, floated)):
        raise SplitIds(floated[0])
    notes = []
    if example := next(iter(twins), floated[0] if are_numbers else None):
        notes.append(f"ids are kept as written, so {example!r} is not {whole(example)!r}; --ids whole makes them one")
    if rounded := _ROUNDED.search(listed):
        notes.append(f"the id {rounded[0]!r} may have lost digits as a floating-point number; save the ids as text")
    return notes


def with_whole_ids(sources: Sources) -> Sources:
    def vertices(source: Source[VertexRow]) -> Source[VertexRow]:
        def rows() -> Iterator[VertexRow]:
            return (row._replace(id=whole(row.id)) for row in source.rows())

        return replace(source, rows=rows)

    def edges(source: Source[EdgeRow]) -> Source[EdgeRow]:
        def rows() -> Iterator[EdgeRow]:
            return (row._replace(src=whole(row.src), dst=whole(row.dst)) for row in source.rows())

        return replace(source, rows=rows, blocks=None)

    return replace(sources, vertices=list(map(vertices, sources.vertices)), edges=list(map(edges, sources.edges)))
