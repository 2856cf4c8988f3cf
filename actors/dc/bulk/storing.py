"""What runs do at their home, inside one transaction. It leaves the rows that `Ordering` would, a column at a time.

Each table is read and written in the order of its rows, or most of the time would go in finding their pages.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain, compress, groupby, repeat
from typing import Any, NamedTuple, TypeVar

from msgspec import Raw

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.bulk import RUN_ITEMS, Run
from ...records import Arc, Chore, Key, Op, Record, Status, Write, as_record, pack
from ..home.ordering import Ordering
from ..log.outgoing import Log
from ..state.entries import Entry
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Table, Writing, arc_rows, owners, read_arc, under
from .vetting import Vetted

T = TypeVar("T")


class Links(NamedTuple):
    """Incoming arcs, as their table has them, whose targets are thought to have one home."""

    home: int
    rows: list[bytes]
    arcs: list[bytes]

    def as_chore(self) -> Chore:
        """Only to be packed: its writes are plain tuples, which are cheaper."""
        writes: Any = _by_row(Write(int(Op.LINK), b"", self.home), key=owners(self.rows), arc=map(Raw, self.arcs))
        return Chore(list(writes))


class Storing:
    def __init__(self, site: Site, log: Log, txn: Writing, born_ms: int) -> None:
        self.links: list[Links] = []  # Owed to the edges' targets. Each is small enough for the ordinary path.
        self._site, self._log, self._txn = site, log, txn
        self._ordering = Ordering(site, log, txn, born_ms)

    def store(self, origin: int, runs: Sequence[Vetted], refused: Set[Key]) -> Set[Key]:
        """The runs are of one kind. Returns the keys that are left for the ordinary path."""
        keys, bodies, sources, targets, homes = (
            list(chain(*each)) for each in zip(*(r.run for r in runs), strict=True)
        )
        order, live = sorted(range(len(keys)), key=keys.__getitem__), self._live_here(sources)
        left = self._known(_taken(keys, order)) | self._restricted(runs) | (refused and refused & set(keys))
        plain = {vertex: each for vertex, each in live.items() if not each.lost_homes and each.returns_to is None}
        if unfit := set(sources).difference(plain):
            left.update(key for key, source in zip(keys, sources, strict=True) if source in unfit)
        if left:
            stays = [key not in left for key in keys]
            keys, bodies, sources, targets, homes = (
                list(compress(column, stays)) for column in (keys, bodies, sources, targets, homes)
            )
            order = sorted(range(len(keys)), key=keys.__getitem__)
        if keys:
            run, stamp = Run(keys, bodies, sources, targets, bytes(homes)), self._site.next_stamp(self._txn)
            self._add_items(origin, run, order, stamp)
            if sources:
                labels = {body: label for each in runs for body, label in each.labels.items()}
                self._add_ends(run, _taken(labels, bodies), plain, stamp)
        return left

    def link(self, rows: Sequence[bytes], arcs: Sequence[bytes]) -> set[Key]:
        """Add incoming arcs, given as distinct rows. Returns the targets that are left for the ordinary path."""
        txn, dc, targets = self._txn, self._site.dc, owners(rows)
        live, known = self._live_here(targets), set(txn.found(Table.ARCS, rows))
        left = set(targets).difference(live)
        if txn.size(Table.UNLINKED):
            removals = {under(target, row[len(target) + 2 :]): row for target, row in zip(targets, rows, strict=True)}
            known.update(_taken(removals, txn.found(Table.UNLINKED, removals)))
        if left or known:
            stays = [target in live and row not in known for target, row in zip(targets, rows, strict=True)]
            for target, row, arc in zip(targets, rows, arcs, strict=True):
                if target in live and row in known:  # It is a repeat, or late, which only its stamp can tell.
                    status, _ = self._ordering.apply(dc, Write(Op.LINK, target, dc, arc=read_arc(arc)), (), {})
                    left.update(() if status == Status.DONE else [target])
            targets, rows, arcs = (list(compress(column, stays)) for column in (targets, rows, arcs))
            live = self._live_here(targets)
        self._add_arcs(targets, rows, arcs, live)
        return left

    def _known(self, keys: list[Key]) -> set[Key]:
        """Those with a record here, or a hand-over that is past or under way."""
        txn, frozen = self._txn, self._site.frozen
        forwards = txn.found(Table.FORWARDS, keys) if txn.size(Table.FORWARDS) else ()
        return txn.traces(keys).union(forwards, frozen and frozen.intersection(keys))

    def _restricted(self, runs: Sequence[Vetted]) -> set[Key]:
        """By a residency rule. One may also bar a DC that has been added since a run was vetted."""
        topology, keys = self._site.config.topology, set[Key]()
        for run, labels, everywhere in runs:
            if everywhere != topology.everywhere:
                keys.update(run.keys)
            elif topology.residency:
                keys.update(key for key, body in zip(run.keys, run.bodies, strict=True) if body not in labels)
        return keys

    def _live_here(self, vertices: Iterable[Key]) -> dict[Key, Record]:
        dc, frozen, records = self._site.dc, self._site.frozen, self._txn.records_of(dict.fromkeys(vertices))
        return {
            key: each for key, each in records.items() if each and each.body and each.home == dc and key not in frozen
        }

    def _add_items(self, origin: int, run: Run, order: Sequence[int], stamp: int) -> None:
        site, txn, everywhere = self._site, self._txn, self._site.config.topology.everywhere
        backers, size_bytes = site.backers(everywhere), sum(map(len, run.bodies))
        version, linked = site.next_version(txn), stamp if run.sources else 0
        first = Record(stamp, version, site.dc, 1 << site.dc | backers, everywhere, None, linked=linked)
        ends = {"src": run.sources, "dst": run.targets} if run.sources else {}
        records = _by_row(first, body=run.bodies, **ends)
        if backers:
            for key, record in zip(run.keys, map(as_record, records), strict=True):
                txn.set_record(key, record)
                for dc in members(backers):
                    self._log.append(
                        txn, dc, Entry.FILL, key, record, (), item_bytes=record.size_bytes * (dc != origin)
                    )
        else:
            txn.add_new(_taken(run.keys, order), _taken(list(map(pack, records)), order), size_bytes)
        Ordering(site, self._log, txn, _written={first.holders: (len(run.keys), size_bytes)}).bill(origin)

    def _add_ends(self, run: Run, labels: Sequence[str], live: Mapping[Key, Record], stamp: int) -> None:
        keys, _, sources, targets, homes = run
        arc = Arc(b"", True, "", b"", self._site.dc, stamp)
        outgoing = _by_row(arc, edge=keys, label=labels, neighbour=targets, neighbour_home=homes)
        self._add_arcs(sources, arc_rows(sources, True, keys), map(pack, outgoing), live)
        incoming = _by_row(arc._replace(outgoing=False), edge=keys, label=labels, neighbour=sources)
        rows, arcs = arc_rows(targets, False, keys), list(map(pack, incoming))
        for home, group in groupby(sorted(range(len(keys)), key=homes.__getitem__), homes.__getitem__):
            order = sorted(group, key=rows.__getitem__)
            parts = (order[at : at + RUN_ITEMS] for at in range(0, len(order), RUN_ITEMS))
            self.links += (Links(home, _taken(rows, part), _taken(arcs, part)) for part in parts)

    def _add_arcs(
        self, vertices: Sequence[Key], rows: Iterable[bytes], arcs: Iterable[bytes], live: Mapping[Key, Record]
    ) -> None:
        """A vertex that nobody else holds gets one new stamp for all its arcs."""
        site, txn, distinct = self._site, self._txn, dict.fromkeys(vertices)
        alone = 1 << site.dc if site.seat.backup is None else None
        unshared = {vertex: record for vertex in distinct if (record := live[vertex]).holders == alone}
        txn.restamp_unshared(unshared, [site.next_stamp(txn, record.stamp) for record in unshared.values()])
        if len(unshared) == len(distinct):
            txn.put_packed(Table.ARCS, zip(rows, arcs, strict=True))
            return
        for vertex, arc in zip(vertices, map(read_arc, arcs), strict=True):
            if vertex in unshared:
                txn.set_arc(vertex, arc, True)
            else:
                self._ordering.set_arc(vertex, arc, True)


def _taken(column: Any, places: Collection[Any]) -> list[Any]:
    return list(map(column.__getitem__, places))


def _by_row(like: Record | Arc | Write, **columns: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """Plain tuples that have `like`'s fields, but for those that come as columns."""
    fields = (columns.get(name, repeat(value)) for name, value in like._asdict().items())
    return zip(*fields, strict=False)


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
