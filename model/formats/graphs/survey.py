"""An import's first reading: check every row, and keep the graph's skeleton but none of its properties."""

import hashlib
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice
from typing import Any

import msgpack
import numpy as np

from ...errors import Error, InvalidInput
from ...graph import Bools, Ints
from ...items import Edge, Props, Vertex, check_id, pack_body
from ...topology import Topology
from .float_ids import SplitIds, check_missing_end, review_ids, with_whole_ids
from .homing import Homing, Wish
from .nulls import USUAL_NULLS
from .options import ImportOptions
from .residency import Rules
from .source import EdgeRow, Row, Source, Sources, VertexRow

REVERSE_SUFFIX = "~reverse"

_PROGRESS_ROWS = 2**14


@dataclass(frozen=True)
class _EdgeFile:
    source: Source[EdgeRow]
    first: int  # The position of its first row among all edge rows.
    id_prefix: str  # A digest of its rows, so that the same rows get the same ids and other rows get others.


def take_survey(
    sources: Sources, topology: Topology, options: ImportOptions, progress: Callable[[float], None]
) -> "Survey":
    """Start again if it turns out that one vertex is written both as `12` and as `12.0`."""
    try:
        return Survey(with_whole_ids(sources) if options.ids == "whole" else sources, topology, options, progress)
    except SplitIds as split:
        noted = replace(sources, notes=[*sources.notes, split.note])
        return take_survey(noted, topology, replace(options, ids="whole"), progress)


class Survey:
    """Vertices are numbered in the order met, so those that have a row of their own come first."""

    def __init__(
        self, sources: Sources, topology: Topology, options: ImportOptions, progress: Callable[[float], None]
    ) -> None:
        self.sources = sources
        self.topology = topology
        self.numbers: dict[str, int] = {}
        self.wishes: list[Wish | None] = []  # By vertex with a row.
        self.allowed: dict[int, int] = {}  # The mask of possible homes, for vertices that residency rules bind.
        self.bound_at: dict[int, tuple[Source[Any], int]] = {}  # The row that last narrowed it.
        self.row_counts: dict[Source[Any], int] = {}
        self.oddities: Counter[str] = Counter()
        self.rules = Rules(topology)
        self._options = options
        self._progress = progress
        self._homing = Homing(topology, options)
        self._distinct_wishes: dict[Wish | None, Wish | None] = {}
        self._edge_files: list[_EdgeFile] = []
        self._given_edge_ids: dict[str, int] = {}
        self._ends = array("q")  # Two for each edge row; -1 for a row that is skipped.
        self._undirected = array("q")  # Two for each undirected row: its position, and a hash of its body.
        self._lines_read = 0
        self._lines = sum(source.length for source in (*sources.vertices, *sources.edges))
        self._bare_body = pack_body("", {})

        for vertex_source in sources.vertices:
            self._read(vertex_source, self._add_vertex)
        if options.home_column and not self._homing.met_region:
            raise InvalidInput(f"no vertex has a value in the column {options.home_column!r}; check its spelling")
        for edge_source in sources.edges:
            self._read_edges(edge_source)
        for bare in sources.bare_vertices:
            for row in bare.rows():
                self._end(row.id, bare, row.line)
        self.notes = sources.notes + self._review_ids()
        self.oddities += self._homing.oddities + self.rules.oddities
        self.src, self.dst = np.frombuffer(self._ends, np.int64).reshape(-1, 2).T
        self.kept: Bools = self.src >= 0
        self.mirrored: Bools = self._find_mirrored()

    @property
    def gives_edge_ids(self) -> bool:
        return bool(self._given_edge_ids)

    @property
    def id_prefixes(self) -> set[str]:
        """What the ids that this import makes up start with."""
        return {file.id_prefix for file in self._edge_files}

    def is_given(self, edge: str) -> bool:
        """Whether a file gave an edge its id."""
        return edge in self._given_edge_ids or edge.removesuffix(REVERSE_SUFFIX) in self._given_edge_ids

    def sources_among(self, vertices: Collection[int]) -> list[str]:
        """The ids of those vertices that an edge without an id leads from to another of them."""
        among = np.zeros(len(self.numbers) + 1, bool)  # The last is for the skipped rows' -1.
        among[list(vertices)] = True
        inside = among[self.src] & among[self.dst]
        inside[list(self._given_edge_ids.values())] = False
        ids = list(self.numbers)
        return [ids[number] for number in np.union1d(self.src[inside], self.dst[inside & self.mirrored]).tolist()]

    def described_vertices(self, homes: Sequence[str]) -> Iterator[Vertex]:
        """Read the vertices that have a row again. `homes` is by vertex number."""
        rows = chain.from_iterable(map(self._read_again, self.sources.vertices))
        for number, row in enumerate(rows):
            yield Vertex(row.id, row.label or self._options.vertex_label, row.props, homes[number])

    def implied_vertices(self, homes: Sequence[str]) -> Iterator[Vertex]:
        """The vertices that are known only as the ends of edges."""
        for vertex, number in self.numbers.items():
            if number >= len(self.wishes):
                yield Vertex(vertex, self._options.vertex_label, {}, homes[number])

    def edges(self) -> Iterator[Edge]:
        """Read the edges again, now with their ids and their reverses."""
        kept, mirrored = self.kept.tobytes(), self.mirrored.tobytes()
        for file in self._edge_files:
            for count, (_, given, src, dst, label, props, _) in enumerate(self._read_again(file.source)):
                if kept[file.first + count]:
                    edge, label = given or f"{file.id_prefix}{count}", label or self._options.edge_label
                    yield Edge(edge, src, dst, label, props)
                    if mirrored[file.first + count]:
                        yield Edge(edge + REVERSE_SUFFIX, dst, src, label, props)

    def edge_refusal(self, edge: str, problem: str) -> InvalidInput:
        """An error that names the row behind an edge's id."""
        ids = edge, edge.removesuffix(REVERSE_SUFFIX)
        rows = ((file.source, row) for file in self._edge_files for row in file.source.rows())
        return next((source.refusal(row.line, problem) for source, row in rows if row.id in ids), InvalidInput(problem))

    def _review_ids(self) -> list[str]:
        if self._options.ids:
            return []
        markers = sorted(USUAL_NULLS & self.numbers.keys())
        notes = [f"the id {text!r} is a vertex; if it stands for no value, remove its rows" for text in markers]
        return notes + review_ids(self.numbers, lambda vertex: self.numbers[vertex] < len(self.wishes))

    def _read(self, source: Source[Row], add: Callable[[Source[Row], Row], None]) -> None:
        count = 0
        for count, row in enumerate(source.rows(), 1):
            try:
                add(source, row)
            except InvalidInput as error:
                raise source.refusal(row.line, error) from None
            if count % _PROGRESS_ROWS == 0:
                self._progress(min((self._lines_read + row.line) / self._lines, 1))
        self._lines_read += source.length
        self.row_counts[source] = count

    def _read_again(self, source: Source[Row]) -> Iterator[Row]:
        rows, count = source.rows(), self.row_counts[source]
        expected = iter(range(1, count + 1))
        yield from compress(islice(rows, count), expected)  # It takes one of `expected` with each row.
        if next(expected, None) or next(rows, None):
            raise Error(f"{source.name} changed during the import, which is incomplete; import a finished file")

    def _add_vertex(self, source: Source[VertexRow], row: VertexRow) -> None:
        if row.id in self.numbers:
            raise InvalidInput(f"the vertex {row.id!r} already has a row; keep one, or give each its own id")
        if row.id.rpartition(":")[2].casefold() in ("total", "grand total", "sum"):  # After any id space.
            source.oddities[f"the row {row.id!r} may be a spreadsheet's sum, but is imported as a vertex"] += 1
        number = self._number_anew(row.id)
        label = row.label or self._options.vertex_label
        pack_body(label, row.props)
        wish = self._homing.wish(row)
        self.wishes.append(self._distinct_wishes.setdefault(wish, wish))
        if self.topology.residency:
            self._bind([number], label, row.props, source, row.line)

    def _read_edges(self, source: Source[EdgeRow]) -> None:
        first, digest, pack = len(self._ends) // 2, hashlib.sha256(), msgpack.Packer().pack
        numbers, append_end, default_label = self.numbers, self._ends.append, self._options.edge_label
        is_plain = not (self._options.undirected or self.topology.residency)

        def add(source: Source[EdgeRow], row: EdgeRow) -> None:
            _, given, src, dst, label, props, undirected = row
            label = label or default_label
            body = pack_body(label, props) if label or props else self._bare_body
            digest.update(pack((src, dst, body)))
            if is_plain and given is None and not undirected and src in numbers and dst in numbers:
                append_end(numbers[src])  # All that `_add_edge` would do for most rows.
                append_end(numbers[dst])
            else:
                self._add_edge(source, row, label, body)

        self._read(source, add)
        taken = self.id_prefixes
        while (id_prefix := f"e{digest.hexdigest()[:12]}-") in taken:
            digest.update(b"another file with the same rows")
        self._edge_files.append(_EdgeFile(source, first, id_prefix))

    def _add_edge(self, source: Source[EdgeRow], row: EdgeRow, label: str, body: bytes) -> None:
        position = len(self._ends) // 2
        undirected = self._options.undirected or (row.undirected and not self._options.directed)
        if row.id is not None:
            check_id(row.id + REVERSE_SUFFIX if undirected else row.id)
            if self._given_edge_ids.setdefault(row.id, position) != position:
                raise InvalidInput(f"the edge id {row.id!r} is used twice; give each edge its own, or give none")
        src, dst = self.numbers.get(row.src), self.numbers.get(row.dst)
        if src is None or dst is None:
            if self.sources.vertices and not self._creates_ends(row.src if src is None else row.dst):
                self.oddities["edges skipped, as the vertex files lack an end"] += 1
                self._ends.extend((-1, -1))
                return
            src, dst = self._end(row.src, source, row.line), self._end(row.dst, source, row.line)
        self._ends.extend((src, dst))
        if undirected and src != dst:
            self._undirected.extend((position, hash(body)))
        if self.topology.residency:
            self._bind((src, dst) if undirected else (src,), label, row.props, source, row.line)

    def _creates_ends(self, missing: str) -> bool:
        choice = self._options.missing_vertices
        if self._options.ids is None:
            check_missing_end(missing, self.numbers)
        if choice == "error":
            raise InvalidInput(
                f"no vertex file has the id {missing!r}; add it, or give --missing-vertices create "
                "(which leaves a stored vertex as it is) or --missing-vertices skip"
            )
        return choice == "create"

    def _end(self, vertex: str, source: Source[Any], line: int) -> int:
        if vertex not in self.numbers:
            number = self._number_anew(vertex)
            if self.topology.residency:
                self._bind([number], self._options.vertex_label, {}, source, line)
        return self.numbers[vertex]

    def _number_anew(self, vertex: str) -> int:
        if not vertex:
            raise InvalidInput("a vertex id is empty; fill it in, or remove the row")
        return self.numbers.setdefault(check_id(vertex), len(self.numbers))

    def _bind(self, vertices: Sequence[int], label: str, props: Props, source: Source[Any], line: int) -> None:
        """Narrow the vertices' possible homes to those of an item that must share each one's home."""
        homes = self.rules.possible_homes(label, props)
        for vertex in vertices:
            before = self.allowed.get(vertex, self.topology.everywhere)
            if before & homes != before:
                self.allowed[vertex], self.bound_at[vertex] = before & homes, (source, line)

    def _find_mirrored(self) -> Bools:
        """The undirected rows that need a reverse: those that no row in the other direction pairs off."""
        positions, bodies = np.frombuffer(self._undirected, np.int64).reshape(-1, 2).T
        mirrored = np.zeros(len(self.src), bool)
        mirrored[positions] = _unpaired(self.src[positions], self.dst[positions], bodies)
        if paired := len(positions) - int(mirrored.sum()):
            self.oddities["undirected rows already listed in both directions, and not doubled"] = paired
        for edge, position in self._given_edge_ids.items():
            if edge + REVERSE_SUFFIX in self._given_edge_ids and mirrored[position]:
                raise self.edge_refusal(edge, f"its reverse needs the id {edge + REVERSE_SUFFIX!r}; rename that edge")
        return mirrored


def _unpaired(src: Ints, dst: Ints, bodies: Ints) -> Bools:
    """Pair each edge with an opposite one that has the same body, first with first; say which are left over."""
    pairs, forward = np.minimum(src, dst) << 32 | np.maximum(src, dst), src < dst
    order = np.lexsort((forward, bodies, pairs))  # A group has one pair and one body, with its backward edges first.
    starts = (np.diff(pairs[order], prepend=-1) != 0) | (np.diff(bodies[order], prepend=0) != 0)
    group, forward = np.cumsum(starts) - 1, forward[order]
    forwards = np.bincount(group, forward).astype(np.int64)[group]
    backwards = np.bincount(group)[group] - forwards
    rank = np.arange(len(order)) - np.flatnonzero(starts)[group] - backwards * forward  # Within its direction.
    unpaired = np.empty(len(order), bool)
    unpaired[order] = rank >= np.minimum(forwards, backwards)
    return unpaired
