"""The edges that earlier imports gave ids to, so that importing a changed file adds only what is new.

An edge is known by its ends, label and properties. Each stored edge stands for one row at most, so parallel edges stay.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from hashlib import blake2b
from typing import Any

from ...model.errors import InvalidInput
from ...model.formats.graphs.nulls import USUAL_NULLS
from ...model.formats.graphs.survey import Survey
from ...model.items import Edge, Props
from .graph import StoredGraph

_MADE_ID = re.compile(r"(e[0-9a-f]{12}-)\d+(~reverse)?")
_ROW_NUMBERS = ("column_1", "Unnamed: 0", "__index_level_0__")  # R's and pandas', which change as rows move.
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]{0,19})([.,][0-9]+)?([eE][-+]?[0-9]{1,3})?")
_MOST_SOURCES_TO_VISIT = 1000  # Beyond these, scanning every edge is the quicker way.


class EarlierEdges:
    def __init__(self, db: StoredGraph, survey: Survey, stored_vertices: Collection[int]) -> None:
        self.matched = 0
        self.matched_elsewhere = False  # Whether an edge came from a file with other rows.
        self._survey = survey
        self._same_rows: dict[str, bytes] = {}  # By id, the bodies of edges from a file with just these rows.
        self._others: dict[tuple[int, int, bytes], list[tuple[str, bytes]]] = {}  # Ids and bodies, by ends and gist.
        numbers, prefixes = survey.numbers, survey.id_prefixes
        for edge in _leaving(db, survey.sources_among(stored_vertices)):
            if (made := _MADE_ID.fullmatch(edge.id)) and edge.src in numbers and edge.dst in numbers:
                if made[1] in prefixes:
                    self._same_rows[edge.id] = _digest(edge.label, edge.props)
                else:
                    self._others.setdefault(self._key(edge), []).append((edge.id, _digest(edge.label, edge.props)))

    def to_write(self, edges: Iterable[Edge]) -> Iterator[Edge]:
        """The new edges, and under their stored ids those whose values have changed type."""
        if not (self._same_rows or self._others):
            yield from edges
            return
        for edge in edges:
            stored_id, body = edge.id, self._same_rows.get(edge.id)
            if body is None and not self._survey.is_given(edge.id) and (equals := self._others.get(self._key(edge))):
                stored_id, body = equals.pop()
                self.matched_elsewhere = True
            self.matched += body is not None
            if body is None:
                yield edge
            elif body != _digest(edge.label, edge.props):
                yield replace(edge, id=stored_id)

    def _key(self, edge: Edge) -> tuple[int, int, bytes]:
        numbers = self._survey.numbers
        gists = {name: _gist(value) for name, value in edge.props.items() if name not in _ROW_NUMBERS}
        kept = {name: gist for name, gist in gists.items() if gist is not None}
        return numbers[edge.src], numbers[edge.dst], _digest(edge.label, kept)


def _leaving(db: StoredGraph, sources: list[str]) -> Iterable[Edge]:
    """At least the stored edges that leave these vertices."""
    if len(sources) <= _MOST_SOURCES_TO_VISIT:
        try:
            return db.V(*sources, consistency="strong").out_e().items() if sources else ()
        except InvalidInput:  # They are more than one traversal may read.
            pass
    return db.scan_edges()


def _gist(value: Any) -> Any:
    """What is left of a cell whatever its column's type, which one more row may change."""
    if isinstance(value, str):
        if value in USUAL_NULLS:
            return None
        if not _NUMERAL.fullmatch(value):
            return value.lower() if value.lower() in ("true", "false", "nan", "inf", "-inf") else value
        value = int(value) if value.lstrip("-").isdecimal() else float(value.replace(",", "."))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).lower() if isinstance(value, int | float) else value


def _digest(label: str, props: Props) -> bytes:
    """It is the same for any order of columns."""
    return blake2b(repr((label, sorted(props.items()))).encode(), digest_size=12).digest() if label or props else b""
