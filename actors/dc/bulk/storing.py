"""What runs do at their home, inside one transaction. It leaves the rows that `Ordering` would, a column at a time.

Each table is read and written in the order of its rows, or most of the time would go in finding their pages.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ....model.errors import Unavailable
from ....model.packing import (
    Batch,
    Column,
    among,
    as_array,
    batch_of,
    by_value,
    in_parts,
    joined,
    kernels,
    lengths,
    numbers_of,
    one_by_one,
    packed,
    packed_like,
    sorted_by,
)
from ....model.topology import members
from ...messages.bulk import RUN_ITEMS
from ...records import Arc, Chore, Key, Op, Record, Status, Write, pack
from ..home.ordering import Ordering
from ..log.outgoing import Log
from ..state.entries import Entry
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Table, Writing, owners, read_arc, read_record, under
from .vetting import Vetted, has_edges

T = TypeVar("T")


class Links(NamedTuple):
    """Incoming arcs, as their table has them, whose targets are thought to have one home."""

    home: int
    rows: Any  # A packed array, as are the arcs.
    arcs: Any


class Storing:
    def __init__(self, site: Site, log: Log, txn: Writing, born_ms: int) -> None:
        self.owed: list[tuple[Chore, Links]] = []  # To the edges' targets. Each is small enough for the ordinary path.
        self._site, self._log, self._txn = site, log, txn
        self._ordering = Ordering(site, log, txn, born_ms)

    def store(self, origin: int, runs: Sequence[Vetted], refused: Set[Key]) -> Set[Key]:
        """The runs are of one kind. Returns the keys that are left for the ordinary path."""
        items = pa.concat_batches([run.items for run in runs])
        keys, order = _in_order(items["key"])
        sources = kernels.unique(items["source"]).to_pylist() if has_edges(items) else []
        left = self._known(keys) | self._restricted(runs) | (refused and refused & set(keys))
        live = self._live_here(sources)
        plain = {vertex: each for vertex, each in live.items() if not each.lost_homes and each.returns_to is None}
        if unfit := set(sources).difference(plain):
            left.update(items["key"].filter(among(items["source"], unfit)).to_pylist())
        if left:
            items = items.filter(kernels.invert(among(items["key"], left)))
            keys, order = _in_order(items["key"])
            sources = kernels.unique(items["source"]).to_pylist() if sources else []
        if keys:
            stamp = self._site.next_stamp(self._txn)
            ends = {"src": packed(items["source"]), "dst": packed(items["target"])} if sources else {}
            self._add_items(origin, keys, order, items["body"], ends, stamp)
            if sources:
                self._add_ends(items, ends, {vertex: plain[vertex] for vertex in sources}, stamp)
        return left

    def link(self, rows: Sequence[bytes], arcs: Sequence[bytes]) -> set[Key]:
        """Add incoming arcs, given as distinct rows. Returns the targets that are left for the ordinary path."""
        txn, dc, targets = self._txn, self._site.dc, owners(rows)
        live, known = self._live_here(targets), set(txn.found(Table.ARCS, rows))
        left = set(targets).difference(live)
        if txn.size(Table.UNLINKED):
            removals = {under(target, row[len(target) + 2 :]): row for target, row in zip(targets, rows, strict=True)}
            known.update(removals[row] for row in txn.found(Table.UNLINKED, removals))
        if left or known:
            stays = [target in live and row not in known for target, row in zip(targets, rows, strict=True)]
            for target, row, arc in zip(targets, rows, arcs, strict=True):
                if target in live and row in known:  # It is a repeat, or late, which only its stamp can tell.
                    status, _ = self._ordering.apply(dc, Write(Op.LINK, target, dc, arc=read_arc(arc)), (), {})
                    left.update(() if status == Status.DONE else [target])
            targets, rows, arcs = (list(compress(column, stays)) for column in (targets, rows, arcs))
            live = self._live_here(targets)
        self._add_arcs(rows, arcs, live)
        return left

    def _known(self, keys: list[Key]) -> set[Key]:
        """Those with a record here, or a hand-over that is past or under way."""
        txn, frozen = self._txn, self._site.frozen
        forwards = txn.found(Table.FORWARDS, keys) if txn.size(Table.FORWARDS) else ()
        return txn.traces(keys).union(forwards, frozen and frozen.intersection(keys))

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
        self, origin: int, keys: list[Key], order: Column, bodies: Column, ends: Mapping[str, Column], stamp: int
    ) -> None:
        """`order` puts the columns in the order of `keys`."""
        site, txn, everywhere = self._site, self._txn, self._site.config.topology.everywhere
        backers, size_bytes = site.backers(everywhere), int(lengths(bodies).sum())
        version, linked = site.next_version(txn), stamp if ends else 0
        like = Record(stamp, version, site.dc, 1 << site.dc | backers, everywhere, None, linked=linked)
        records = one_by_one(packed_like(like, body=packed(bodies), **ends).take(order))
        if backers:
            for key, record in zip(keys, map(read_record, records), strict=True):
                txn.set_record(key, record)
                for dc in members(backers):
                    self._log.append(
                        txn, dc, Entry.FILL, key, record, (), item_bytes=record.size_bytes * (dc != origin)
                    )
        else:
            txn.add_new(keys, records, size_bytes)
        Ordering(site, self._log, txn, _written={like.holders: (len(keys), size_bytes)}).bill(origin)

    def _add_ends(self, edges: Batch, ends: Mapping[str, Column], sources: Mapping[Key, Record], stamp: int) -> None:
        like, homes = Arc(b"", True, "", b"", self._site.dc, stamp), edges["target_home"]
        shared, packed_homes = {"edge": packed(edges["key"]), "label": edges["label"]}, by_value(homes, pack)
        outgoing = packed_like(like, **shared, neighbour=ends["dst"], neighbour_home=packed_homes)
        self._add_arcs(one_by_one(_arc_rows(edges["source"], True, edges["key"])), one_by_one(outgoing), sources)

        incoming = packed_like(like._replace(outgoing=False), **shared, neighbour=ends["src"])
        writes = packed_like(Write(Op.LINK, b"", 0), key=ends["dst"], home=packed_homes, arc=incoming)
        rows = packed(_arc_rows(edges["target"], False, edges["key"]))
        links = sorted_by(batch_of({"home": homes, "write": writes, "row": rows, "arc": packed(incoming)}), "home")
        for home, count in enumerate(np.bincount(numbers_of(homes)).tolist()):
            own, links = links[:count], links[count:]
            for part in in_parts(own, RUN_ITEMS):
                chore = Chore(as_array(part["write"]))
                self.owed.append((chore, Links(home, as_array(part["row"]), as_array(part["arc"]))))

    def _add_arcs(self, rows: Iterable[bytes], arcs: Iterable[bytes], vertices: Mapping[Key, Record]) -> None:
        """The rows are under `vertices`. One that nobody else holds gets one new stamp for all its arcs."""
        site, txn = self._site, self._txn
        alone = 1 << site.dc if site.seat.backup is None else None
        unshared = {vertex: record for vertex, record in vertices.items() if record.holders == alone}
        txn.restamp_unshared(unshared, [site.next_stamp(txn, record.stamp) for record in unshared.values()])
        if len(unshared) == len(vertices):
            txn.put_packed(Table.ARCS, zip(rows, arcs, strict=True))
            return
        for vertex, arc in zip(owners(rows), map(read_arc, arcs), strict=True):
            if vertex in unshared:
                txn.set_arc(vertex, arc, True)
            else:
                self._ordering.set_arc(vertex, arc, True)


def _in_order(keys: Column) -> tuple[list[Key], Column]:
    order = kernels.sort_indices(keys)
    return keys.take(order).to_pylist(), order


def _arc_rows(vertices: Column, outgoing: bool, edges: Column) -> Column:
    """`arc_row` of each."""
    length = by_value(kernels.binary_length(vertices), lambda length: bytes((length,)))
    return joined(length, vertices, bytes((outgoing,)), edges)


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
