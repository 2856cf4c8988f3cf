"""What each write does at its item's home, inside one transaction.

Invariant: a write is applied at most once. Its receipt is stored with it and goes wherever its item goes, until the
write is `RECEIPT_MS` old; from then on the write itself is refused. Both ages are in logical time, which is never lower
at an item's next home than at its last, so no clock's reading and no frame's lateness can come between the two.

Invariant: a deleted vertex keeps each incoming arc until that edge has gone. Until then it neither moves nor comes back
to life, so its deletion cannot take an edge of its next life.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ....model.errors import Conflict, Error, InvalidInput, NotFound, Unavailable
from ....model.items import pack_body, unpack_body
from ....model.topology import members
from ...membership import State
from ...records import (
    EVERYTHING,
    SEALED,
    Arc,
    Key,
    Op,
    Outcome,
    Record,
    Stamps,
    Status,
    Write,
    as_record,
    describe,
    is_vertex,
)
from ..log.outgoing import Log
from ..origin.holdings import sealed_because
from ..state.entries import Entry
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Table, Writing, under
from .escrow import SEAL_BYTES, Seals, keeper_of


class _Retry(Exception):
    """What was checked before the transaction no longer holds."""


@dataclass
class Ordering:
    """One transaction's changes to home items, and what has to follow before they are acknowledged."""

    site: Site
    log: Log
    txn: Writing
    born_ms: int = 0  # When the client first sent these writes.
    seals: Seals = field(default_factory=dict)
    stamps: Stamps = field(default_factory=dict)  # For the writer's session.
    chores: list[Write] = field(default_factory=list)  # Owed to the homes of other items.
    earlier_chores: list[Write] = field(default_factory=list)  # Of writes that were retried; stored already.
    deleted_hubs: list[Key] = field(default_factory=list)  # Their edges have yet to be stripped.
    _written: dict[int, tuple[int, int]] = field(default_factory=dict)  # By holders: how many writes, and their bytes.

    def apply(self, origin: int, write: Write, granted: Collection[Key], ends: Mapping[Key, int | None]) -> Outcome:
        """`granted` are ids that their registrar gave to this DC; `ends` says where vertices live, if they do."""
        site, txn, key = self.site, self.txn, write.key
        stored = txn.record(key)
        if stored is None or stored.home != site.dc:
            pointer = site.pointer(txn, key, stored)
            if pointer is not None or key not in granted:
                return Status.ELSEWHERE, site.dc if pointer is None else pointer
        if write.id and stored and (receipt := txn.get(Table.RECEIPTS, under(key, write.id))):
            return self._repeat(key, stored, *receipt[1:])
        if (write.id or write.op >= Op.LINK) and is_expired(self.born_ms, site.node.time.now_ms()):
            return _unavailable("the write was held up for too long to tell whether it has been applied")
        if key in site.frozen:
            return Status.ELSEWHERE, site.dc

        first_chore, earlier_stamps, self.stamps = len(self.chores), self.stamps, {}
        old = stored or self.unborn()
        try:
            new = self._change(origin, write, old, ends)
            outcome = Status.DONE, (new.version, site.dc, old.body is not None)
        except _Retry:
            self.stamps = earlier_stamps
            is_free = is_vertex(key) and not old.body and not self._has_edges_left(key, old)
            return Status.ELSEWHERE, site.first_home(write) if is_free else site.dc
        except Unavailable as error:  # It may pass, so it gets no receipt.
            self.stamps = earlier_stamps
            return _unavailable(str(error))
        except Error as error:
            new, outcome = old, (Status.REFUSED, (type(error).__name__, str(error)))
        if new is old and stored is None:
            new = self.save(key, old, old)  # The receipt needs a record to travel with.
        self.stamps[key] = new.stamp
        if write.id:
            receipt = self.born_ms, site.config.roster.era, outcome, self.stamps, self.chores[first_chore:]
            self.log.put_backed_up(txn, Table.RECEIPTS, under(key, write.id), receipt)
        earlier_stamps.update(self.stamps)
        self.stamps = earlier_stamps
        return outcome

    def do_local_chores(self) -> None:
        """Those whose items are at home here are done at once, and need no second round trip to the backup."""
        done, remote = 0, []
        while done < len(self.chores):  # A chore may make another.
            chore, done = self.chores[done], done + 1
            if self.apply(self.site.dc, chore, (), {})[0] != Status.DONE:
                remote.append(chore)
        self.chores = remote

    def unborn(self) -> Record:
        return Record(0, 0, self.site.dc, 1 << self.site.dc, self.site.config.topology.everywhere, None)

    def next_stamp(self, record: Record) -> int:
        return self.site.next_stamp(self.txn, record.stamp)

    def save(self, key: Key, old: Record, new: Record, *, origin: int | None = None, refill: bool = False) -> Record:
        """Store a home item's next state and log it for each copy. `origin` is set for a write that the bill counts."""
        site, txn = self.site, self.txn
        here, holding = 1 << site.dc, site.holding(txn)
        invalidates = new.body is None or (origin is not None and site.controls.policy == "cache")
        held = old.holders & holding
        holders = here | site.backers(new.allowed) | (0 if invalidates else held & new.allowed)
        if old.body is None and new.body is not None:
            born = (
                site.births.holders(txn, site.controls, key, new) & new.allowed & site.config.live & holding & ~holders
            )
            holders |= born
            txn.meter[("copies_created",)] += born.bit_count()
        new = as_record((self.next_stamp(old), new.version, site.dc, holders, *new[4:]))
        txn.set_record(key, new)
        self.stamps[key] = new.stamp
        if origin is not None:
            count, size_bytes = self._written.get(holders & new.allowed, (0, 0))
            self._written[holders & new.allowed] = count + 1, size_bytes + new.size_bytes

        if held == holders == here:
            return new
        for dc in members(holders & ~here):
            billed_bytes = 0 if origin in (None, dc) else new.size_bytes
            if refill or not held >> dc & 1:
                self.log.fill(txn, dc, key, new, billed_bytes)
            else:
                self.log.put(txn, dc, key, new, billed_bytes)
        for dc in members(held & ~holders):
            self.log.drop(txn, dc, key, new.stamp)
            txn.meter[("copies_evicted",)] += new.body is not None
        return new

    def set_arc(self, vertex: Key, arc: Arc, present: bool) -> None:
        """Change a live home vertex's adjacency. Its copies get the one arc, not the list."""
        site, txn, record = self.site, self.txn, self.txn.record(vertex)
        assert record and record.home == site.dc
        if site.seat.backup is not None:
            record = self.log.back_up(txn, vertex, record)
        txn.set_arc(vertex, arc, present)
        stamp = self.stamps[vertex] = self.next_stamp(record)
        txn.restamp(vertex, record, stamp)
        if copies := record.holders & ~(1 << site.dc):
            for dc in members(copies & site.holding(txn)):
                self.log.append(txn, dc, Entry.ARC, vertex, stamp, arc, present)

    def strip(self, hub: Key, origin: int) -> None:
        """Delete a page of a deleted hub's outgoing edges."""
        self._delete_edges(hub, arcs := self.txn.arcs(hub, True, self.site.config.page_arcs), origin)
        for arc in arcs:
            self.set_arc(hub, arc, False)

    def _repeat(
        self, key: Key, stored: Record, era: int, outcome: Outcome, stamps: Stamps, chores: tuple[Write, ...]
    ) -> Outcome:
        """A retry changes nothing, but its acknowledgement promises as much as the first would have."""
        self.stamps.update({key: max(stamp, self.stamps.get(key, 0)) for key, stamp in stamps.items()})
        if era >= self.site.config.roster.rebuilt:
            self.earlier_chores += map(Write._make, chores)
        self.log.back_up(self.txn, key, stored)
        return outcome

    def _change(self, origin: int, write: Write, old: Record, ends: Mapping[Key, int | None]) -> Record:
        op, key = write.op, write.key
        if write.arc is not None:
            return self._chore(write, old, Arc._make(write.arc))
        if op == Op.STRIP or (op == Op.DELETE and self._has_edges_left(key, old)):
            self.stamps[EVERYTHING] = 1
        if op == Op.STRIP:
            return old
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
            if old.body == SEALED:
                raise Unavailable(sealed_because(key))
            return self.save(key, old, self._with_body(key, old, merged(old.body, write.body), old), origin=origin)
        if old.body and (old.src, old.dst) != (write.src, write.dst):
            assert old.src and old.dst
            raise Conflict(f"{describe(key)} joins {describe(old.src)} to {describe(old.dst)}; delete it first")
        if old.body and op == Op.INSERT:
            return old
        if not is_vertex(key):
            return self._put_edge(origin, write, old, ends)
        if old.body is None and (self.site.first_home(write) != self.site.dc or self._has_edges_left(key, old)):
            raise _Retry
        like = old if old.body else newcomer(self.site, write)
        return self.save(key, old, self._with_body(key, old, write.body, like), origin=origin)

    def _with_body(self, key: Key, old: Record, body: bytes, like: Record) -> Record:
        """`like` gives the homes whose residency rules bind the item, and the one that it will return to."""
        site, topology, seal = self.site, self.site.config.topology, None
        allowed = allowed_like(site, body, like)
        if allowed != topology.everywhere:
            seal = self._seal(key, body, allowed, like)
        return as_record(
            (
                old.stamp,
                site.next_version(self.txn, old.version),
                old.home,
                old.holders,
                allowed,
                body,
                *old[6:9],
                like.lost_homes,
                seal,
                like.returns_to,
            )
        )

    def _seal(self, key: Key, body: bytes, allowed: int, like: Record) -> bytes:
        """Check that a restricted body may be here and has a second place, and name it."""
        site, config = self.site, self.site.config
        if not allowed >> site.dc & 1:
            if like.returns_to is not None and allowed >> like.returns_to & 1:
                raise Unavailable(
                    f"{describe(key)} can be given that value only in {site.name(like.returns_to)}, its home"
                )
            raise InvalidInput(f"a residency rule keeps {describe(key)} out of its home, {site.name(site.dc)}")
        if config.topology.min_copies > 1 and not config.backup(site.dc, allowed):
            lasting = not allowed & ~config.lost & ~(1 << site.dc)
            raise (InvalidInput if lasting else Unavailable)(
                f"min_copies is 2, and no second DC is left that may store {describe(key)}"
            )
        if not (keeper := keeper_of(site, allowed)):
            return site.node.world.random.randbytes(SEAL_BYTES)
        deposited_at, seal = self.seals.get((key, body), (site.dc, b""))
        if 1 << deposited_at != keeper:
            raise _Retry
        return seal

    def _put_edge(self, origin: int, write: Write, old: Record, ends: Mapping[Key, int | None]) -> Record:
        key, src, dst = write.key, write.src, write.dst
        assert src and dst and write.body
        label = unpack_body(write.body)[0]
        if old.body:
            arc = self.txn.arc(src, key, True)
            assert arc
            if arc.label == label:
                return self.save(key, old, self._with_body(key, old, write.body, old), origin=origin)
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

        new = self._with_body(key, old, write.body, old if old.body else source)
        new = as_record((*new[:6], src, dst, old.linked if old.body else self.next_stamp(old), *new[9:]))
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
        arcs = self.txn.arcs(key, most=self.site.config.page_arcs + 1)
        tombstone = old._replace(version=old.version + 1, body=None, seal=None)
        if len(arcs) > self.site.config.page_arcs:
            self.deleted_hubs.append(key)
            self.stamps[EVERYTHING] = 1
            return self.save(key, old, tombstone, origin=origin)
        self._delete_edges(key, arcs, origin)
        self.txn.set_arcs(key, (arc for arc in arcs if not arc.outgoing))
        return self.save(key, old, tombstone, origin=origin, refill=True)

    def _has_edges_left(self, key: Key, record: Record) -> bool:
        return record.body is None and record.version > 0 and bool(self.txn.arcs(key, most=1))

    def _delete_edges(self, vertex: Key, arcs: list[Arc], origin: int | None) -> None:
        for arc in arcs:
            if not arc.outgoing:
                self.chores.append(cut(vertex, arc))
            elif edge := self.txn.record(arc.edge):
                self._bury_edge(edge, arc, origin)

    def _bury_edge(self, edge: Record, arc: Arc, origin: int | None) -> Record:
        assert edge.src
        new = self.save(
            arc.edge,
            edge,
            edge._replace(version=edge.version + 1, body=None, src=None, dst=None, seal=None),
            origin=origin,
        )
        gone = Arc(arc.edge, False, arc.label, edge.src, self.site.dc, new.stamp)
        self.chores.append(Write(Op.UNLINK, arc.neighbour, arc.neighbour_home, arc=gone))
        return new

    def _chore(self, write: Write, old: Record, arc: Arc) -> Record:
        """Chores may come twice and in any order; the edge's stamps put them right."""
        txn, op, key = self.txn, write.op, write.key
        if op == Op.CUT:
            if old.body and old.linked <= arc.stamp:
                return self._delete(key, old, None)
            # The edge has gone already. The session must still see that, and the target must not wait for it in vain.
            if (source := txn.record(arc.neighbour)) and source.home == self.site.dc:
                self.stamps[arc.neighbour] = source.stamp
            if write.dst:
                self.chores.append(Write(Op.UNLINK, write.dst, self.site.dc, arc=arc._replace(stamp=arc.stamp + 1)))
            return old
        current = txn.arc(key, arc.edge, False)
        if arc.stamp <= max(current.stamp if current else 0, txn.get(Table.UNLINKED, under(key, arc.edge)) or 0):
            return old
        if op == Op.UNLINK:
            self.log.put_backed_up(txn, Table.UNLINKED, under(key, arc.edge), arc.stamp)
            if current is None:
                return old
        elif old.body is None:
            self.chores.append(cut(None, arc))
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


def cut(vertex: Key | None, arc: Arc) -> Write:
    """The chore that deletes an edge to a deleted vertex, which is named if it has kept the arc."""
    return Write(Op.CUT, arc.edge, arc.neighbour_home, dst=vertex, arc=arc)


def newcomer(site: Site, write: Write) -> Record:
    """The model for a new vertex. One that asked for another home is bound by that home's rules, and may go there."""
    record = Record(0, 0, site.dc, 0, 0, None)
    if write.home == site.dc:
        return record
    seat = site.config.roster.seats[write.home]
    may_return = seat.state != State.RETIRED and not seat.leaving
    return record._replace(lost_homes=1 << write.home, returns_to=write.home if may_return else None)


def allowed_like(site: Site, body: bytes | None, like: Record) -> int:
    """The rules for a home do not bind an item that only lodges there."""
    return site.allowed(body, like.lost_homes | (like.returns_to is None) << site.dc)


def _unavailable(why: str) -> Outcome:
    return Status.REFUSED, (Unavailable.__name__, why)


def merged(body: bytes, patch: bytes) -> bytes:
    """A patch is packed like a body, with the names to remove in the place of the label."""
    removed, changed = unpack_body(patch)
    if not removed and not changed:
        return body
    label, props = unpack_body(body)
    return pack_body(label, {name: value for name, value in (props | changed).items() if name not in removed})
