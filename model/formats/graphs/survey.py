"""An import's first reading: check every row, and keep the graph's skeleton but none of its properties."""

import hashlib
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice
from typing import Any

import msgpack
import numpy as np
import pyarrow as pa

from ...ahead import ahead
from ...errors import Error, InvalidInput
from ...graph import Bools
from ...items import MAX_ID_BYTES, Edge, Props, Vertex, check_id, pack_body
from ...packing import Numbers, distinct, end_to_end, joined, kernels, lengths, packed
from ...topology import Topology
from .blocks import Edges, ids_and_bodies
from .float_ids import SplitIds, check_missing_end, may_be_split, review_ids, with_whole_ids
from .homing import Homing, Wish
from .nulls import USUAL_NULLS
from .numbering import Numbering
from .options import ImportOptions
from .residency import Rules
from .reverses import REVERSE_SUFFIX, unpaired
from .source import Block, EdgeRow, Irregular, Row, Source, Sources, VertexRow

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
        self._numbering = Numbering(self.numbers)
        self._progress = progress
        self._homing = Homing(topology, options)
        self._distinct_wishes: dict[Wish | None, Wish | None] = {}
        self._edge_files: list[_EdgeFile] = []
        self._ends = array("i")  # Two for each edge row; -1 for a row that is skipped.
        self._given, self._id_hashes = array("I"), array("q")  # The rows that give an id: positions, and their ids.
        self._undirected, self._body_hashes = array("I"), array("q")  # Likewise, with their bodies.
        self._lines = sum(source.length for source in (*sources.vertices, *sources.edges))
        self._bare_body = pack_body("", {})

        for vertex_source in sources.vertices:
            self._read(vertex_source, self._add_vertex)
        if options.home_column and not self._homing.met_region:
            raise InvalidInput(f"no vertex has a value in the column {options.home_column!r}; check its spelling")
        for edge_source in sources.edges:
            self._read_edges(edge_source)
        self._check_given_ids()
        for bare in sources.bare_vertices:
            for row in bare.rows():
                self._end(row.id, bare, row.line)
        self.notes = sources.notes + self._review_ids()
        self.oddities += self._homing.oddities + self.rules.oddities
        self.src, self.dst = np.frombuffer(self._ends, np.int32).reshape(-1, 2).T
        self.has_id: Bools = np.zeros(len(self.src), bool)
        self.has_id[self._given] = True
        self.kept: Bools = self.src >= 0
        self.mirrored: Bools = self._find_mirrored()
        self._check_reverse_ids()
        del self._given, self._id_hashes, self._undirected, self._body_hashes  # They are as large as the skeleton.

    @cached_property
    def vertex_ids(self) -> list[str]:
        return list(self.numbers)

    @property
    def edge_count(self) -> int:
        return int(self.kept.sum() + self.mirrored.sum())

    @property
    def made_ids(self) -> dict[str, range]:
        """What the ids that this import makes up start with, and for each, the positions that its numbers stand for."""
        counts = self.row_counts
        return {file.id_prefix: range(file.first, file.first + counts[file.source]) for file in self._edge_files}

    def sources_among(self, vertices: Collection[int]) -> list[str]:
        """The ids of those vertices that an edge without an id leads from to another of them."""
        among = np.zeros(len(self.numbers) + 1, bool)  # The last is for the skipped rows' -1.
        among[list(vertices)] = True
        inside, is_source = among[self.src] & among[self.dst] & ~self.has_id, np.zeros(len(self.numbers), bool)
        is_source[self.src[inside]] = is_source[self.dst[inside & self.mirrored]] = True
        return list(compress(self.numbers, is_source))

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

    def edge_blocks(self) -> Iterator[tuple[Edges, Numbers, Bools]]:
        """Read the edges again, now with their ids and their reverses. Each has its row's position, and whether it is
        that row's reverse."""
        for file in self._edge_files:
            done, count = 0, self.row_counts[file.source]
            for given, bodies in ids_and_bodies(file.source, self._options.edge_label):
                start, done = done, done + len(bodies)
                if done > count:
                    break
                span = slice(file.first + start, file.first + done)
                rows = np.repeat(np.arange(len(bodies)), self.kept[span].astype(np.int8) + self.mirrored[span])
                made = joined(file.id_prefix.encode(), pa.array(np.arange(start, done)).cast(pa.string()))
                edges = Edges(kernels.coalesce(given, made.cast(pa.string())), self.src[span], self.dst[span], bodies)
                is_reverse = np.diff(rows, prepend=-1) == 0
                edges = edges if len(rows) == edges.size and not is_reverse.any() else edges.take(rows)
                yield _reversed_where(edges, is_reverse), span.start + rows, is_reverse
            if done != count:
                raise _changed(file.source)

    def edges(self) -> Iterator[Edge]:
        return (edge for edges, _, _ in self.edge_blocks() for edge in edges.one_by_one(self.vertex_ids))

    def edge_refusal(self, edge: str, problem: str) -> InvalidInput:
        """An error that names the row behind an edge's id."""
        return self._refusal_of((edge, edge.removesuffix(REVERSE_SUFFIX)), problem)

    def _refusal_of(self, ids: Collection[str], problem: str) -> InvalidInput:
        rows = self._edge_rows()
        return next((source.refusal(row.line, problem) for source, row in rows if row.id in ids), InvalidInput(problem))

    def _edge_rows(self) -> Iterator[tuple[Source[EdgeRow], EdgeRow]]:
        return ((file.source, row) for file in self._edge_files for row in file.source.rows())

    def _review_ids(self) -> list[str]:
        if self._options.ids:
            return []
        markers = sorted(USUAL_NULLS & self.numbers.keys())
        notes = [f"the id {text!r} is a vertex; if it stands for no value, remove its rows" for text in markers]
        return notes + review_ids(self.numbers, lambda vertex: self.numbers[vertex] < len(self.wishes))

    def _read(self, source: Source[Row], add: Callable[[Source[Row], Row], None], done: int = 0) -> None:
        count = done
        for count, row in enumerate(islice(source.rows(), done, None), done + 1):
            try:
                add(source, row)
            except InvalidInput as error:
                raise source.refusal(row.line, error) from None
            if count % _PROGRESS_ROWS == 0:
                self._reach(row.line)
        self.row_counts[source] = count

    def _reach(self, line: int) -> None:
        lines_read = sum(source.length for source in self.row_counts)
        self._progress(min((lines_read + line) / self._lines, 1))

    def _read_again(self, source: Source[Row]) -> Iterator[Row]:
        rows, count = source.rows(), self.row_counts[source]
        expected = iter(range(1, count + 1))
        yield from compress(islice(rows, count), expected)  # It takes one of `expected` with each row.
        if next(expected, None) or next(rows, None):
            raise _changed(source)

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

        if source.blocks and not self.topology.residency:
            blocks = ahead((block, _as_digested(block)) for block in source.blocks(default_label))
            with suppress(Irregular), closing(blocks):
                for block, digested in blocks:
                    self._add_block(block)
                    digest.update(digested)
                    self._reach(len(self._ends) // 2 - first)
                self.row_counts[source] = len(self._ends) // 2 - first
        if source not in self.row_counts:
            self._read(source, add, len(self._ends) // 2 - first)
        taken = self.made_ids
        while (id_prefix := f"e{digest.hexdigest()[:12]}-") in taken:
            digest.update(b"another file with the same rows")
        self._edge_files.append(_EdgeFile(source, first, id_prefix))

    def _add_block(self, block: Block) -> None:
        """As `_add_edge` for each row. If that could refuse or skip one, nothing is added."""
        options, numbers, first, count = self._options, self.numbers, len(self._ends) // 2, len(block.bodies)
        both, given = pa.concat_arrays([block.src, block.dst]), block.ids.drop_null()
        ends, new = self._numbering.find(both.take(np.arange(2 * count).reshape(2, -1).T.ravel()))
        sizes = lengths(both)
        longest_id = lengths(given).max(initial=0) + len(REVERSE_SUFFIX) * options.undirected
        if not sizes.all() or max(sizes.max(initial=0), longest_id) > MAX_ID_BYTES:
            raise Irregular
        lacks_ends = new and self.sources.vertices
        if lacks_ends and (options.missing_vertices != "create" or (not options.ids and may_be_split(new, numbers))):
            raise Irregular
        numbers.update(zip(new, range(len(numbers), len(numbers) + len(new)), strict=True))
        self._ends.frombytes(ends.tobytes())
        positions = np.arange(first, first + count, dtype=np.uint32)
        self._given.frombytes(positions[block.ids.is_valid().to_numpy(zero_copy_only=False)].tobytes())
        self._id_hashes.extend(map(hash, given.to_pylist()))
        if options.undirected:
            (bodies, which), apart = distinct(block.bodies), ends[::2] != ends[1::2]
            self._undirected.frombytes(positions[apart].tobytes())
            self._body_hashes.frombytes(np.fromiter(map(hash, bodies), np.int64)[which[apart]].tobytes())

    def _add_edge(self, source: Source[EdgeRow], row: EdgeRow, label: str, body: bytes) -> None:
        position = len(self._ends) // 2
        undirected = self._options.undirected or (row.undirected and not self._options.directed)
        if row.id is not None:
            check_id(row.id + REVERSE_SUFFIX if undirected else row.id)
            self._given.append(position)
            self._id_hashes.append(hash(row.id))
        src, dst = self.numbers.get(row.src), self.numbers.get(row.dst)
        if src is None or dst is None:
            if self.sources.vertices and not self._creates_ends(row.src if src is None else row.dst):
                self.oddities["edges skipped, as the vertex files lack an end"] += 1
                self._ends.extend((-1, -1))
                return
            src, dst = self._end(row.src, source, row.line), self._end(row.dst, source, row.line)
        self._ends.extend((src, dst))
        if undirected and src != dst:
            self._undirected.append(position)
            self._body_hashes.append(hash(body))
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

    def _check_given_ids(self) -> None:
        """Only their hashes are kept, so the files are read again if two are equal."""
        hashes, seen = np.frombuffer(self._id_hashes, np.int64), set[str]()
        hashes.sort()
        suspects = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
        for source, row in self._edge_rows() if len(suspects) else ():
            if row.id is not None and _is_among(hash(row.id), suspects):
                if row.id in seen:
                    problem = f"the edge id {row.id!r} is used twice; give each edge its own, or give none"
                    raise source.refusal(row.line, problem)
                seen.add(row.id)

    def _find_mirrored(self) -> Bools:
        """The undirected rows that need a reverse: those that no row in the other direction pairs off."""
        positions, bodies = np.frombuffer(self._undirected, np.uint32), np.frombuffer(self._body_hashes, np.int64)
        mirrored = np.zeros(len(self.src), bool)
        mirrored[positions] = unpaired(self.src[positions], self.dst[positions], bodies)
        if paired := len(positions) - int(mirrored.sum()):
            self.oddities["undirected rows already listed in both directions, and not doubled"] = paired
        return mirrored

    def _check_reverse_ids(self) -> None:
        hashes = np.frombuffer(self._id_hashes, np.int64)
        for edges, positions, is_reverse in self.edge_blocks() if (self.has_id & self.mirrored).any() else ():
            ids = edges.take(is_reverse & self.has_id[positions]).ids.to_pylist()
            for edge in compress(ids, _is_among(np.fromiter(map(hash, ids), np.int64), hashes)):
                if any(row.id == edge for _, row in self._edge_rows()):
                    problem = f"its reverse needs the id {edge!r}; rename that edge"
                    raise self._refusal_of((edge.removesuffix(REVERSE_SUFFIX),), problem)


def _as_digested(block: Block) -> memoryview:
    """Each row's ends and body, as msgpack."""
    return end_to_end(joined(b"\x93", *packed(block.src), *packed(block.dst), *packed(block.bodies)))


def _is_among(hashes: Any, ascending: Numbers) -> Bools:
    return ascending[np.searchsorted(ascending[:-1], hashes)] == hashes


def _reversed_where(edges: Edges, is_reverse: Bools) -> Edges:
    if not is_reverse.any():
        return edges
    ids = joined(edges.ids, pa.array(["", REVERSE_SUFFIX]).take(is_reverse.astype(np.int8))).cast(pa.string())
    src, dst = np.where(is_reverse, [edges.dst, edges.src], [edges.src, edges.dst])
    return Edges(ids, src, dst, edges.bodies)


def _changed(source: Source[Any]) -> Error:
    return Error(f"{source.name} changed during the import, which is incomplete; import a finished file")
