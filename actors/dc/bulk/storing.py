"""What runs do at their home, inside one transaction. It leaves the rows that `Ordering` would, a column at a time.

Each table is read and written in the order of its rows, or most of the time would go in finding their pages.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ....model.errors import Unavailable
from ....model.packing import (
    CACHED_ROWS,
    Batch,
    Column,
    Numbers,
    Part,
    among,
    as_array,
    batch_of,
    in_parts,
    joined,
    kernels,
    lengths,
    numbers_of,
    one_by_one,
    order_of,
    packed,
    packed_like,
    stretches,
    taken,
)
from ....model.topology import members
from ...messages.bulk import RUN_ITEMS
from ...records import Arc, Chore, Key, Op, Record, Status, Write
from ..home.ordering import Ordering
from ..log.outgoing import Log
from ..state.entries import Entry
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Table, Writing, arc_row, owners, read_arc, read_record
from .vetting import Vetted, has_edges

T = TypeVar("T")


class Links(NamedTuple):
    """Incoming arcs whose targets are thought to have one home."""

    home: int
    arcs: Batch  # Of `target`, `edge` and the packed `arc`.


class Storing:
    def __init__(self, site: Site, log: Log, txn: Writing, born_ms: int) -> None:
        self.owed: list[tuple[Chore, Links]] = []  # To the edges' targets. Each is small enough for the ordinary path.
        self._site, self._log, self._txn = site, log, txn
        self._ordering = Ordering(site, log, txn, born_ms)

    def store(self, origin: int, runs: Sequence[Vetted], refused: Set[Key]) -> Set[Key]:
        """The runs are of one kind. Returns the keys that are left for the ordinary path."""
        items = pa.concat_batches([run.items for run in runs])
        ordered = taken(items["key"], order := order_of(items["key"]))
        sources = _distinct(items["source"]) if has_edges(items) else []
        left = self._known(ordered) | self._restricted(runs) | (refused and refused & set(ordered.to_pylist()))
        live = self._live_here(sources)
        plain = {vertex: each for vertex, each in live.items() if not each.lost_homes and each.returns_to is None}
        if unfit := set(sources).difference(plain):
            left.update(items["key"].filter(among(items["source"], unfit)).to_pylist())
        if left:
            items = items.filter(kernels.invert(among(items["key"], left)))
            ordered = taken(items["key"], order := order_of(items["key"]))
            plain = {vertex: plain[vertex] for vertex in _distinct(items["source"])} if sources else {}
        if len(items):
            stamp = self._site.next_stamp(self._txn)
            ends = {"src": packed(items["source"]), "dst": packed(items["target"])} if plain else {}
            self._add_items(origin, ordered, order, items["body"], ends, stamp)
            if plain:
                self._add_ends(items, ends, plain, stamp)
        return left

    def link(self, links: Batch) -> set[Key]:
        """Add incoming arcs. Returns the targets that are left for the ordinary path."""
        txn, targets = self._txn, _distinct(links["target"])
        live, rows, arcs = self._live_here(targets), _arc_rows(links["target"], False, links["edge"]), links["arc"]
        if len(self._unshared(live)) == len(targets) and not self._removed(links):
            self._restamp(live)
            if txn.put_new(Table.ARCS, zip(rows.to_pylist(), arcs.to_pylist(), strict=True)) == len(links):
                return set()
        return self._link_carefully(rows.to_pylist(), arcs.to_pylist(), self._removed(links))

    def _link_carefully(self, rows: list[bytes], arcs: list[bytes], removed: Set[bytes]) -> set[Key]:
        """A link that meets another of its edge is a repeat, or of another life, which only their stamps can tell."""
        dc, targets, stored = self._site.dc, owners(rows), self._txn.found(Table.ARCS, rows)
        live, met = self._live_here(targets), {*stored, *removed}
        left, is_first = set(targets).difference(live), []
        for target, row in zip(targets, rows, strict=True):
            is_first.append(target in live and row not in met)
            met.add(row)
        firsts = {target: live[target] for target in compress(targets, is_first)}
        self._add_arcs(compress(rows, is_first), compress(arcs, is_first), firsts)
        for target, row, arc, is_added in zip(targets, rows, arcs, is_first, strict=True):
            if target in live and not is_added and stored.get(row) != arc:
                status, _ = self._ordering.apply(dc, Write(Op.LINK, target, dc, arc=read_arc(arc)), (), {})
                left.update(() if status == Status.DONE else [target])
        return left

    def _removed(self, links: Batch) -> set[bytes]:
        """The rows of those whose edge has a note of its removal."""
        if not self._txn.size(Table.UNLINKED):
            return set()
        notes = self._txn.found(
            Table.UNLINKED, joined(lengths(links["target"]), links["target"], links["edge"]).to_pylist()
        )
        return {
            arc_row(target, False, row[len(target) + 1 :]) for target, row in zip(owners(notes), notes, strict=True)
        }

    def _known(self, keys: Column) -> set[Key]:
        """Those with a record here, or a hand-over that is past or under way."""
        txn, frozen, known = self._txn, self._site.frozen, set[Key]()
        for some in (part.to_pylist() for part in in_parts(keys, CACHED_ROWS)):
            forwards = txn.found(Table.FORWARDS, some) if txn.size(Table.FORWARDS) else ()
            known.update(txn.traces(some), forwards, frozen and frozen.intersection(some))
        return known

    def _restricted(self, runs: Sequence[Vetted]) -> set[Key]:
        """By a residency rule. One may also bar a DC that has been added since a run was vetted."""
        everywhere = self._site.config.topology.everywhere
        return {key for run in runs for key in (run.restricted if run.everywhere == everywhere else run.keys)}

    def _live_here(self, vertices: Iterable[Key]) -> dict[Key, Record]:
        dc, frozen, records = self._site.dc, self._site.frozen, self._txn.records_of(dict.fromkeys(vertices))
        return {
            key: each for key, each in records.items() if each and each.body and each.home == dc and key not in frozen
        }

    def _add_items(
        self, origin: int, keys: Column, order: Numbers, bodies: Column, ends: Mapping[str, list[Part]], stamp: int
    ) -> None:
        """`order` puts the columns in the order of `keys`."""
        site, txn, everywhere = self._site, self._txn, self._site.config.topology.everywhere
        backers, size_bytes = site.backers(everywhere), int(lengths(bodies).sum())
        version, linked = site.next_version(txn), stamp if ends else 0
        like = Record(stamp, version, site.dc, 1 << site.dc | backers, everywhere, None, linked=linked)
        records = one_by_one(taken(packed_like(like, body=packed(bodies), **ends), order))
        if backers:
            for key, record in zip(one_by_one(keys), map(read_record, records), strict=True):
                txn.set_record(key, record)
                for dc in members(backers):
                    self._log.append(
                        txn, dc, Entry.FILL, key, record, (), item_bytes=record.size_bytes * (dc != origin)
                    )
        else:
            txn.add_new(partial(one_by_one, keys), records, size_bytes)
        Ordering(site, self._log, txn, _written={like.holders: (len(keys), size_bytes)}).bill(origin)

    def _add_ends(
        self, edges: Batch, ends: Mapping[str, list[Part]], sources: Mapping[Key, Record], stamp: int
    ) -> None:
        """A DC's number is its own msgpack."""
        like, homes = Arc(b"", True, "", b"", self._site.dc, stamp), numbers_of(edges["target_home"])
        outgoing = packed_like(
            like, edge=packed(edges["key"]), label=[edges["label"]], neighbour=ends["dst"], neighbour_home=[homes]
        )
        self._add_arcs(one_by_one(_arc_rows(edges["source"], True, edges["key"])), one_by_one(outgoing), sources)

        edges = taken(edges.select(["key", "label", "source", "target"]), order := np.argsort(homes, kind="stable"))
        fields = {"edge": packed(edges["key"]), "label": [edges["label"]], "neighbour": packed(edges["source"])}
        incoming, homes = packed_like(like._replace(outgoing=False), **fields), homes[order]
        writes = packed_like(Write(Op.LINK, b"", 0), key=packed(edges["target"]), home=[homes], arc=[incoming])
        links = batch_of({"target": edges["target"], "edge": edges["key"], "arc": incoming})
        for stretch in stretches(homes):
            for some, arcs in zip(
                in_parts(writes[stretch], RUN_ITEMS), in_parts(links[stretch], RUN_ITEMS), strict=True
            ):
                self.owed.append((Chore(as_array(some)), Links(int(homes[stretch.start]), arcs)))

    def _add_arcs(self, rows: Iterable[bytes], arcs: Iterable[bytes], vertices: Mapping[Key, Record]) -> None:
        """The rows are under `vertices`. One that nobody else holds gets one new stamp for all its arcs."""
        self._restamp(unshared := self._unshared(vertices))
        if len(unshared) == len(vertices):
            self._txn.put_packed(Table.ARCS, zip(rows, arcs, strict=True))
            return
        for vertex, arc in zip(owners(rows), map(read_arc, arcs), strict=True):
            if vertex in unshared:
                self._txn.set_arc(vertex, arc, True)
            else:
                self._ordering.set_arc(vertex, arc, True)

    def _unshared(self, vertices: Mapping[Key, Record]) -> dict[Key, Record]:
        alone = 1 << self._site.dc if self._site.seat.backup is None else None
        return {vertex: record for vertex, record in vertices.items() if record.holders == alone}

    def _restamp(self, unshared: Mapping[Key, Record]) -> None:
        self._txn.restamp_unshared(unshared, partial(self._site.next_stamp, self._txn))


def _distinct(vertices: Column) -> list[Key]:
    """Equal ones are mostly neighbours, and comparing those is quicker than hashing them."""
    changes = vertices[1:].filter(kernels.not_equal(vertices[1:], vertices[:-1]))
    return list(dict.fromkeys(vertices[:1].to_pylist() + changes.to_pylist()))


def _arc_rows(vertices: Column, outgoing: bool, edges: Column) -> Column:
    """`arc_row` of each."""
    return joined(lengths(vertices), vertices, bytes((outgoing,)), edges)


def check_age(site: Site, born_ms: int) -> None:
    if is_expired(born_ms, site.node.time.now_ms()):
        raise Unavailable("the load was held up for too long to tell whether it has been applied")


def commit_alone(site: Site, log: Log, rebuilt: int, born_ms: int, change: Callable[[Storing, Writing], T]) -> T:
    """A transaction that no other change shares, as rows written in bulk pass by its cache of records."""
    site.check_recovered()
    site.check_home()
    check_age(site, born_ms)
    site.check_no_salvage_since(rebuilt)
    return site.storage.commit_now(lambda txn: change(Storing(site, log, txn, born_ms), txn))
