"""What a run does at its home, inside one transaction. It leaves the rows that `Ordering` would, a column at a time."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import compress, repeat
from operator import not_
from typing import Any, TypeVar

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.bulk import Run
from ...records import Arc, Key, Op, Record, Status, Write, as_record, pack
from ..home.ordering import Ordering
from ..log.outgoing import Log
from ..state.entries import Entry
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Table, Writing, arc_row, owners, read_arc, under
from .vetting import Vetted

T = TypeVar("T")


class Storing:
    def __init__(self, site: Site, log: Log, txn: Writing, born_ms: int) -> None:
        self.links: list[Any] = []  # Writes owed to the edges' targets, as plain tuples, which are cheaper.
        self._site, self._log, self._txn = site, log, txn
        self._ordering = Ordering(site, log, txn, born_ms)

    def store(self, origin: int, vetted: Vetted, granted: Collection[Key]) -> list[int]:
        """Returns the positions of the items that are left for the ordinary path."""
        run, labels, _ = vetted
        plain = self._plain(vetted, granted)
        if not all(plain):
            *columns, target_homes = (list(compress(column, plain)) for column in run)
            run = Run(*columns, bytes(target_homes))  # type: ignore[arg-type]
        if run.keys:
            stamp = self._site.next_stamp(self._txn)
            self._add_items(origin, run, stamp)
            if run.sources:
                self._add_ends(run, list(map(labels.__getitem__, run.bodies)), stamp)
        return [] if all(plain) else [position for position, is_plain in enumerate(plain) if not is_plain]

    def link(self, rows: Sequence[bytes], arcs: Sequence[bytes]) -> set[Key]:
        """Add incoming arcs, given as distinct rows. Returns the targets that are left for the ordinary path."""
        txn, dc, targets = self._txn, self._site.dc, owners(rows)
        if left := {target for target in set(targets) if not self._live_here(target)}:
            stays = [target not in left for target in targets]
            targets, rows, arcs = (list(compress(column, stays)) for column in (targets, rows, arcs))
        known = txn.many(Table.ARCS, rows)
        if txn.size(Table.UNLINKED):
            removals = (under(target, row[len(target) + 2 :]) for target, row in zip(targets, rows, strict=True))
            known = list(map(any, zip(known, txn.many(Table.UNLINKED, removals), strict=True)))
        if any(known):  # These are repeats, or late, which only their stamps can tell.
            for target, arc in compress(zip(targets, arcs, strict=True), known):
                if self._ordering.apply(dc, Write(Op.LINK, target, dc, arc=read_arc(arc)), (), {})[0] != Status.DONE:
                    left.add(target)
            targets, rows, arcs = (list(compress(column, map(not_, known))) for column in (targets, rows, arcs))
        self._add_arcs(targets, rows, arcs)
        return left

    def _plain(self, vetted: Vetted, granted: Collection[Key]) -> list[bool]:
        """Whether each item is new, unrestricted and this DC's to make."""
        (run, labels, everywhere), txn, frozen = vetted, self._txn, self._site.frozen
        if everywhere != self._site.config.topology.everywhere:  # A rule may bar the DC that has been added.
            return [False] * len(run.keys)
        traces = txn.many(Table.ITEMS, run.keys)
        if txn.size(Table.FORWARDS):
            traces = map(any, zip(traces, txn.many(Table.FORWARDS, run.keys), strict=True))
        plain = [
            not trace and key in granted and body in labels and key not in frozen
            for key, body, trace in zip(run.keys, run.bodies, traces, strict=True)
        ]
        if unfit := {source for source in set(run.sources) if not self._is_plain_source(source)}:
            return [is_plain and source not in unfit for is_plain, source in zip(plain, run.sources, strict=True)]
        return plain

    def _is_plain_source(self, vertex: Key) -> bool:
        record = self._live_here(vertex)
        return record is not None and not record.lost_homes and record.returns_to is None

    def _live_here(self, vertex: Key) -> Record | None:
        site, record = self._site, self._txn.record(vertex)
        return record if record and record.body and record.home == site.dc and vertex not in site.frozen else None

    def _add_items(self, origin: int, run: Run, stamp: int) -> None:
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
            txn.add_new(run.keys, records, size_bytes)
        Ordering(site, self._log, txn, _written={first.holders: (len(run.keys), size_bytes)}).bill(origin)

    def _add_ends(self, run: Run, labels: Sequence[str], stamp: int) -> None:
        keys, _, sources, targets, target_homes = run
        arc = Arc(b"", True, "", b"", self._site.dc, stamp)
        outgoing = _by_row(arc, edge=keys, label=labels, neighbour=targets, neighbour_home=target_homes)
        self._add_arcs(sources, map(arc_row, sources, repeat(True), keys), map(pack, outgoing))
        incoming = _by_row(arc._replace(outgoing=False), edge=keys, label=labels, neighbour=sources)
        self.links += _by_row(Write(int(Op.LINK), b"", 0), key=targets, home=target_homes, arc=incoming)

    def _add_arcs(self, vertices: Sequence[Key], rows: Iterable[bytes], arcs: Iterable[bytes]) -> None:
        """A vertex that nobody else holds gets one new stamp for all its arcs."""
        site, txn, copied = self._site, self._txn, set()
        for vertex in dict.fromkeys(vertices):
            record = txn.record(vertex)
            assert record
            if record.holders == 1 << site.dc and site.seat.backup is None:
                txn.restamp_unshared(vertex, record, site.next_stamp(txn, record.stamp))
            else:
                copied.add(vertex)
        if not copied:
            txn.put_packed(Table.ARCS, zip(rows, arcs, strict=True))
            return
        for vertex, arc in zip(vertices, map(read_arc, arcs), strict=True):
            if vertex in copied:
                self._ordering.set_arc(vertex, arc, True)
            else:
                txn.set_arc(vertex, arc, True)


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
