"""The edges that earlier imports gave ids to, so that importing a changed file adds only what is new.

An edge is known by its ends, label and properties. Each stored edge stands for one row at most, so parallel edges stay.
"""

import re
from array import array
from collections.abc import Collection, Iterable
from itertools import starmap
from typing import Any

import numpy as np
import pyarrow as pa

from ...model.errors import InvalidInput
from ...model.formats.graphs.blocks import Edges
from ...model.formats.graphs.nulls import USUAL_NULLS
from ...model.formats.graphs.survey import Survey
from ...model.graph import Bools
from ...model.items import Edge, Props, unpack_body
from ...model.packing import Numbers, distinct, kernels
from .graph import StoredGraph

_MADE_ID = re.compile(r"(e[0-9a-f]{12}-)(0|[1-9][0-9]{0,9})((?:~reverse)?)")
_NUMBER_BITS = 34
_KEY = "S16"  # Two numbers as one string, which numpy can sort and search.
_ROW_NUMBERS = ("column_1", "Unnamed: 0", "__index_level_0__")  # R's and pandas', which change as rows move.
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]{0,19})([.,][0-9]+)?([eE][-+]?[0-9]{1,3})?")
_MOST_SOURCES_TO_VISIT = 1000  # Beyond these, scanning every edge is the quicker way.


class EarlierEdges:
    """It keeps a few numbers for each stored edge that a row could stand for, and nothing of the others."""

    def __init__(self, db: StoredGraph, survey: Survey, stored_vertices: Collection[int]) -> None:
        self.matched = 0
        self.matched_elsewhere = False  # Whether an edge came from a file with other rows.
        self._survey = survey
        # The bodies of edges from a file with just these rows, by whether they are reverses and by position; else 0.
        self._same_rows = np.zeros((2, len(survey.src)), np.int64)
        affixes: dict[tuple[str, str], int] = {}
        keys, bodies, ids, numbers, own = array("q"), array("q"), array("q"), survey.numbers, survey.made_ids
        for edge in _leaving(db, survey.sources_among(stored_vertices)):
            if (made := _MADE_ID.fullmatch(edge.id)) and edge.src in numbers and edge.dst in numbers:
                prefix, number, suffix = made[1], int(made[2]), made[3]
                if prefix not in own:
                    keys.extend((numbers[edge.src] << 32 | numbers[edge.dst], _gist_digest(edge.label, edge.props)))
                    bodies.append(_digest(edge.label, edge.props))
                    ids.append(affixes.setdefault((prefix, suffix), len(affixes)) << _NUMBER_BITS | number)
                elif number < len(own[prefix]):
                    self._same_rows[int(bool(suffix)), own[prefix][number]] = _digest(edge.label, edge.props)
        order = np.argsort(ends_and_gists := np.frombuffer(keys, _KEY), kind="stable")
        self._keys, self._affixes = ends_and_gists[order], list(affixes)  # Of the edges from other files.
        self._bodies, self._ids = np.frombuffer(bodies, np.int64)[order], np.frombuffer(ids, np.int64)[order]
        self._taken = np.zeros(len(order), np.int32)  # At the first of equal keys, how many rows have been matched.

    def to_write(self, edges: Edges, positions: Numbers, is_reverse: Bools) -> Edges:
        """The new edges, and under their stored ids those whose values have changed type."""
        is_made = ~self._survey.has_id[positions]
        stored = self._same_rows[is_reverse.astype(np.int8), positions] * is_made
        if not (stored.any() or len(self._keys)):
            return edges
        packed, which = distinct(edges.bodies)
        bodies, renamed = list(map(unpack_body, packed)), np.full(edges.size, -1)
        if len(self._keys) and len(rows := np.flatnonzero(is_made & (stored == 0))):
            gists = np.fromiter(starmap(_gist_digest, bodies), np.int64)[which[rows]]
            equals = self._take_equals(edges.src[rows].astype(np.int64) << 32 | edges.dst[rows], gists)
            rows, equals = rows[equals >= 0], equals[equals >= 0]
            stored[rows], renamed[rows] = self._bodies[equals], self._ids[equals]
            self.matched_elsewhere |= bool(len(rows))
        self.matched += int(np.count_nonzero(stored))
        differs = stored != np.fromiter(starmap(_digest, bodies), np.int64)[which]
        edges, renamed = edges.take(differs), renamed[differs]
        ids = pa.array(map(self._stored_id, renamed[renamed >= 0].tolist()), pa.string())
        return edges._replace(ids=kernels.replace_with_mask(edges.ids, pa.array(renamed >= 0), ids))

    def _take_equals(self, ends: Numbers, gists: Numbers) -> Numbers:
        """For each row, a stored edge that no other row has had, or -1."""
        keys = np.column_stack([ends, gists]).view(_KEY).ravel()
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        first, end = np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys, "right")
        equals = end - 1 - self._taken.take(first, mode="clip") - (np.arange(len(keys)) - np.searchsorted(keys, keys))
        np.add.at(self._taken, first[equals >= first], 1)
        return np.where(equals >= first, equals, -1)[np.argsort(order)]

    def _stored_id(self, code: int) -> str:
        affixes, number = divmod(code, 2**_NUMBER_BITS)
        return str(number).join(self._affixes[affixes])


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


def _gist_digest(label: str, props: Props) -> int:
    gists = {name: _gist(value) for name, value in props.items() if name not in _ROW_NUMBERS}
    return _digest(label, {name: gist for name, gist in gists.items() if gist is not None})


def _digest(label: str, props: Props) -> int:
    """It is the same for any order of columns, and never 0."""
    return hash(repr((label, sorted(props.items())))) | 1 if label or props else 1
