"""What each write does at its item's home, inside one transaction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ...model.errors import Conflict, Error, InvalidInput, NotFound
from ...model.items import pack_body, unpack_body
from ...model.topology import members
from ..records import Arc, Key, Op, Outcome, Record, Stamps, Status, Write, describe, is_vertex
from .log.outgoing import Entry, Log
from .state.site import Site
from .state.storage import Table, Writing, under

RECEIPT_S = 600  # Twice the longest time for which a client may retry a write.
ERA_BITS = 40  # Stamps after a failover exceed any that the lost DC may have given out.


class _Retry(Exception):
    """What was checked before the transaction no longer holds."""


@dataclass
class Ordering:
    """One transaction's changes to home items, and what has to follow before they are acknowledged."""

    site: Site
    log: Log
    txn: Writing
    stamps: Stamps = field(default_factory=dict)  # For the writer's session.
    chores: list[Write] = field(default_factory=list)  # Owed to the homes of other items.
    earlier_chores: list[Write] = field(default_factory=list)  # Of writes that were retried; stored already.
    backups: int = 0  # The DCs that must have the changes too.
    _written: dict[int, tuple[int, int]] = field(default_factory=dict)  # By holders: how many writes, and their bytes.

    def apply(self, origin: int, write: Write, granted: Collection[Key], ends: Mapping[Key, int | None]) -> Outcome:
        """`granted` are ids that their registrar gave to this DC; `ends` says where vertices live, if they do."""
        site, txn, key = self.site, self.txn, write.key
        stored = txn.record(key)
        if write.id and (receipt := txn.get(Table.RECEIPTS, under(key, write.id))):
            return self._repeat(key, stored, *receipt[1:])
        if stored is None or stored.home != site.dc:
            successor = site.successor(txn, key)
            if successor is not None or key not in granted:
                return Status.ELSEWHERE, site.dc if successor is None else successor
        if key in site.frozen:
            return Status.ELSEWHERE, site.dc

        first_chore, earlier_stamps, self.stamps = len(self.chores), self.stamps, {}
        old = stored or self.unborn()
        try:
            new = self._change(origin, write, old, ends)
            outcome = Status.DONE, (new.version, site.dc, old.body is not None)
        except _Retry:
            self.stamps = earlier_stamps
            return Status.ELSEWHERE, write.home if is_vertex(key) else site.dc
        except Error as error:
            new, outcome = old, (Status.REFUSED, (type(error).__name__, str(error)))
        if new is old and stored is None:
            new = self.save(key, old, old)  # The receipt needs a record to travel with.
        self.stamps[key] = new.stamp
        backup = site.config.backup(site.dc, new.allowed)
        self.backups |= backup
        if write.id:
            expires = site.node.world.now() + RECEIPT_S
            receipt = expires, site.config.era, outcome, self.stamps, self.chores[first_chore:]
            txn.put(Table.RECEIPTS, under(key, write.id), receipt)
            for dc in members(backup):
                self.log.append(txn, dc, Entry.RECEIPT, key, under(key, write.id), receipt)
        earlier_stamps.update(self.stamps)
        self.stamps = earlier_stamps
        return outcome

    def unborn(self) -> Record:
        return Record(0, 0, self.site.dc, 1 << self.site.dc, self.site.config.topology.everywhere, None)

    def next_stamp(self, record: Record) -> int:
        return max(record.stamp + 1, self.site.config.era << ERA_BITS)

    def save(self, key: Key, old: Record, new: Record, *, origin: int | None = None) -> Record:
        """Store a home item's next state and log it for each copy. `origin` is set for a write that the bill counts."""
        site, txn, config = self.site, self.txn, self.site.config
        here, backup = 1 << site.dc, config.backup(site.dc, new.allowed)
        invalidates = new.body is None or (origin is not None and site.controls.policy == "cache")
        holders = here | backup | (0 if invalidates else old.holders & new.allowed & config.live)
        if old.body is None and new.body is not None:
            born = site.births.holders(txn, site.controls, key, new) & new.allowed & config.live & ~holders
            holders |= born
            txn.meter[("copies_created",)] += born.bit_count()
        new = Record(self.next_stamp(old), new.version, site.dc, holders, *new[4:])
        txn.replace(key, old, new)
        self.stamps[key] = new.stamp
        self.backups |= backup
        if origin is not None:
            count, size_bytes = self._written.get(holders, (0, 0))
            self._written[holders] = count + 1, size_bytes + new.size_bytes

        if old.holders == holders == here:
            return new
        for dc in members(holders & ~here):
            billed_bytes = 0 if origin in (None, dc) else new.size_bytes
            if not old.holders >> dc & 1 or new.body is None:
                self.log.fill(txn, dc, key, new, billed_bytes)
            else:
                self.log.append(txn, dc, Entry.PUT, key, new, item_bytes=billed_bytes)
        if new.allowed != old.allowed:
            self.log.copy_receipts(txn, backup & ~config.backup(site.dc, old.allowed), key)
        for dc in members(old.holders & ~holders & config.live):
            self.log.drop(txn, dc, key, new.stamp)
            txn.meter[("copies_evicted",)] += new.body is not None
        return new

    def set_arc(self, vertex: Key, arc: Arc, present: bool) -> None:
        """Change a live home vertex's adjacency. Its copies get the one arc, not the list."""
        txn, record = self.txn, self.txn.record(vertex)
        assert record
        txn.set_arc(vertex, arc, present)
        stamp = self.stamps[vertex] = self.next_stamp(record)
        txn.restamp(vertex, record, stamp)
        if copies := record.holders & self.site.config.live & ~(1 << self.site.dc):
            self.backups |= self.site.config.backup(self.site.dc, record.allowed)
            for dc in members(copies):
                self.log.append(txn, dc, Entry.ARC, vertex, stamp, arc, present)

    def _repeat(
        self, key: Key, stored: Record | None, era: int, outcome: Outcome, stamps: Stamps, chores: tuple[Write, ...]
    ) -> Outcome:
        """A retry changes nothing, but its acknowledgement promises as much as the first would have."""
        self.stamps.update({key: max(stamp, self.stamps.get(key, 0)) for key, stamp in stamps.items()})
        if era == self.site.config.era:
            self.earlier_chores += map(Write._make, chores)
        if stored:
            self.backups |= self.site.config.backup(self.site.dc, stored.allowed)
        return outcome

    def _change(self, origin: int, write: Write, old: Record, ends: Mapping[Key, int | None]) -> Record:
        op, key = write.op, write.key
        if write.arc is not None:
            return self._chore(op, key, old, Arc._make(write.arc))
        version = old.version if old.body else 0
        if write.expect not in (None, version):
            found = f"has version {version}" if version else "does not exist"
            raise Conflict(f"{describe(key)} {found}, and the write expected version {write.expect}")
        if op == Op.DELETE:
            return self._delete(key, old, origin) if old.body else old
        assert write.body is not None
        if op == Op.UPDATE:
            if old.body is None:
                raise NotFound(f"{describe(key)} does not exist")
            return self.save(key, old, self._with_body(key, old, _merged(old.body, write.body)), origin=origin)
        if old.body and (old.src, old.dst) != (write.src, write.dst):
            assert old.src and old.dst
            raise Conflict(f"{describe(key)} joins {describe(old.src)} to {describe(old.dst)}; delete it first")
        if old.body and op == Op.INSERT:
            return old
        if not is_vertex(key):
            return self._put_edge(origin, write, old, ends)
        if old.body is None and write.home != self.site.dc:
            raise _Retry
        return self.save(key, old, self._with_body(key, old, write.body), origin=origin)

    def _with_body(self, key: Key, old: Record, body: bytes, lost_homes: int = 0) -> Record:
        site, lost_homes = self.site, old.lost_homes if old.body else lost_homes
        allowed = site.allowed(body, 1 << site.dc | lost_homes)
        topology = site.config.topology
        if not allowed >> site.dc & 1:
            raise InvalidInput(f"a residency rule keeps {describe(key)} out of its home, {topology.names[site.dc]}")
        if topology.min_copies > 1 and not site.config.backup(site.dc, allowed):
            raise InvalidInput(f"min_copies is 2, and no second DC is left that may store {describe(key)}")
        return Record(old.stamp, old.version + 1, old.home, old.holders, allowed, body, *old[6:9], lost_homes)

    def _put_edge(self, origin: int, write: Write, old: Record, ends: Mapping[Key, int | None]) -> Record:
        key, src, dst = write.key, write.src, write.dst
        assert src and dst and write.body
        label = unpack_body(write.body)[0]
        if old.body:
            arc = self.txn.arc(src, key, True)
            assert arc
            if arc.label == label:
                return self.save(key, old, self._with_body(key, old, write.body), origin=origin)
            dst_home = arc.neighbour_home
        else:
            if src not in ends or dst not in ends:
                raise _Retry
            dst_home = ends[dst]
            if ends[src] is None or dst_home is None:
                raise NotFound(
                    f"{describe(key)} needs {describe(src if ends[src] is None else dst)}, which does not exist"
                )
        source = self.txn.record(src)
        if source is None or source.body is None or source.home != self.site.dc or src in self.site.frozen:
            raise _Retry

        new = self._with_body(key, old, write.body, source.lost_homes)
        new = Record(*new[:6], src, dst, old.linked if old.body else self.next_stamp(old), new.lost_homes)
        new = self.save(key, old, new, origin=origin)
        self.set_arc(src, Arc(key, True, label, dst, dst_home, new.stamp), True)
        self.chores.append(Write(Op.LINK, dst, dst_home, arc=Arc(key, False, label, src, self.site.dc, new.stamp)))
        return new

    def _delete(self, key: Key, old: Record, origin: int | None) -> Record:
        if old.src:
            arc = self.txn.arc(old.src, key, True)
            assert arc
            self.set_arc(old.src, arc, False)
            return self._bury_edge(old, arc, origin)
        for arc in self.txn.arcs(key):
            if not arc.outgoing:
                self.chores.append(Write(Op.CUT, arc.edge, arc.neighbour_home, arc=arc))
            elif edge := self.txn.record(arc.edge):
                self._bury_edge(edge, arc, origin)
        self.txn.set_arcs(key, ())
        return self.save(key, old, old._replace(version=old.version + 1, body=None), origin=origin)

    def _bury_edge(self, edge: Record, arc: Arc, origin: int | None) -> Record:
        assert edge.src
        new = self.save(
            arc.edge, edge, edge._replace(version=edge.version + 1, body=None, src=None, dst=None), origin=origin
        )
        gone = Arc(arc.edge, False, arc.label, edge.src, self.site.dc, new.stamp)
        self.chores.append(Write(Op.UNLINK, arc.neighbour, arc.neighbour_home, arc=gone))
        return new

    def _chore(self, op: int, key: Key, old: Record, arc: Arc) -> Record:
        """Chores may come twice and in any order; the edge's stamps put them right."""
        txn = self.txn
        if op == Op.CUT:
            if old.body and old.linked <= arc.stamp:
                return self._delete(key, old, None)
            if source := txn.record(arc.neighbour):  # An earlier try made the cut, and the session must still see it.
                self.stamps[arc.neighbour] = source.stamp
            return old
        current = txn.arc(key, arc.edge, False)
        if arc.stamp <= max(current.stamp if current else 0, txn.get(Table.UNLINKED, under(key, arc.edge)) or 0):
            return old
        if op == Op.UNLINK:
            txn.put(Table.UNLINKED, under(key, arc.edge), arc.stamp)
            if current is None:
                return old
        elif old.body is None:
            self.chores.append(Write(Op.CUT, arc.edge, arc.neighbour_home, arc=arc))
            return old
        self.set_arc(key, arc, op == Op.LINK)
        return txn.record(key) or old

    def bill(self, origin: int) -> None:
        """Eq. 4 for the writes so far, and what it would have been with no copies and with all."""
        site, meter = self.site, self.txn.meter
        for holders, (count, size_bytes) in self._written.items():
            for sample, dcs in (
                (("usd", "write"), holders),
                (("baseline_usd", "home"), 1 << site.dc),
                (("baseline_usd", "full"), site.config.live),
            ):
                meter[sample] += count * site.prices.write(origin, dcs, size_bytes / count)


def _merged(body: bytes, patch: bytes) -> bytes:
    """A patch is packed like a body, with the names to remove in the place of the label."""
    removed, changed = unpack_body(patch)
    if not removed and not changed:
        return body
    label, props = unpack_body(body)
    return pack_body(label, {name: value for name, value in (props | changed).items() if name not in removed})
