"""Which DC is an item's home, and how that changes without there ever being two.

Invariant: an item never has two homes. An id's registrar gives it a first home, once. From then on only the home can
give it away: in one transaction it turns its record into a copy, notes where the item went, and stores the chore that
delivers it. A crash leaves either the old home, or no home and a chore that makes the new one. The stamp rises with the
hand-over, which fences any repeat of it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from operator import or_

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.base import Message
from ...messages.ownership import Adopt, Claim, Release
from ...messages.reads import Hello
from ...net.deadline import Deadline, gather
from ...records import SEALED, Chore, Key, Parcel, Record, grouped, is_vertex, pack
from ..log.outgoing import Log
from ..log.safety import Safety
from ..log.shipping import Shipper
from ..origin.registrars import named_homes
from ..state.bodies import with_own_body
from ..state.receipts import is_expired
from ..state.site import Site
from ..state.tables import Reading, Table, Writing
from .chores import Chores
from .escrow import keeper_of
from .ordering import Ordering, allowed_like

ADOPT_WAIT_S = 60


class Ownership:
    def __init__(self, site: Site, log: Log, shipper: Shipper, safety: Safety, chores: Chores) -> None:
        self._site, self._log, self._shipper, self._safety, self._chores = site, log, shipper, safety, chores
        self._claims: dict[object, Iterable[Key]] = {}

    @contextmanager
    def claiming(self, keys: Iterable[Key]) -> Iterator[None]:
        """A registrar's word that an id is this DC's holds only within this, as an unused id may be unregistered."""
        self._claims[token := object()] = keys
        try:
            yield
        finally:
            del self._claims[token]

    def claimed(self) -> set[Key]:
        return set[Key]().union(*self._claims.values())

    async def acquire(
        self, keys: Collection[Key], pull: Collection[Key], deadline: Deadline
    ) -> tuple[set[Key], dict[Key, int]]:
        """Try to become the home of ids that are unused, or that are deleted and in `pull`.

        Returns the ids that were first given to this DC, and where the others that stay elsewhere are.
        """
        site, view, era = self._site, self._site.storage.now, self._site.config.roster.era
        homes = {key: site.pointer(view, key, view.record(key)) for key in keys}
        unclaimed = [key for key, home in homes.items() if home is None]
        first_homes = named_homes(site, unclaimed)
        unclaimed = [key for key in unclaimed if key not in first_homes]
        first_homes |= await self._ask(unclaimed, site.config.registrar, partial(Claim, site.dc, era), deadline)
        granted = {key for key, home in first_homes.items() if home == site.dc}
        elsewhere = {key: first_homes.get(key, home or 0) for key, home in homes.items() if key not in granted}

        def release(group: list[Key]) -> Release:
            return Release(
                site.dc, group, [first_homes.get(key) == elsewhere[key] for key in group], era, deadline.left_s
            )

        asking = [key for key in elsewhere if key in pull and elsewhere[key] != site.dc]
        for _ in site.config.roster.seats:  # A chain of forwards passes each DC at most once.
            answers = await self._ask(asking, elsewhere.__getitem__, release, deadline)
            asking = [key for key, home in answers.items() if home not in (elsewhere[key], site.dc)]
            elsewhere.update(answers)
        return granted, {key: home for key, home in elsewhere.items() if home != site.dc}

    async def release(self, release: Release) -> list[int]:
        site, keys, deadline, view = self._site, release.keys, Deadline(release.timeout_s), self._site.storage.now
        firsts = (key for key, is_first in zip(keys, release.first, strict=True) if is_first)
        unborn = [key for key in firsts if view.last_known(key, view.record(key)) is None]
        with self.claiming(unborn):
            granted, _ = await self.acquire(unborn, (), deadline)
            if release.era < max(site.seat.since, site.config.roster.rebuilt):
                raise Unavailable(f"{site.node.address} has had a change of roster")
            await self._hand_over(keys, release.heir, partial(self._vacant, granted), deadline)
        view = site.storage.now
        return [site.dc if (dc := site.pointer(view, key, view.record(key))) is None else dc for key in keys]

    async def give_back(self, tombstones: Sequence[Key], first_home: int, deadline: Deadline) -> None:
        await self._hand_over(tombstones, first_home, partial(self._vacant, ()), deadline)

    async def move(self, vertices: Sequence[Key], heir: int, deadline: Deadline, *, must: bool = False) -> list[Key]:
        """Move live vertices, each with its outgoing edges, to a new home. Returns the items that moved.

        A move that is only worth making must not take an item out from under a residency rule, nor put it under
        another. One that `must` be made takes this home's rules along.
        """
        site = self._site

        def may_move(record: Record | None) -> bool:
            assert record
            if not record.allowed >> heir & 1:
                return False
            return must or (
                record.body != SEALED and site.allowed(record.body, 1 << heir | record.lost_homes) == record.allowed
            )

        def movable(view: Reading, vertex: Key) -> list[Key]:
            record = view.record(vertex)
            if not record or not record.body or record.home != site.dc:
                return []
            keys = [vertex, *(arc.edge for arc in view.arcs(vertex, outgoing=True))]
            return keys if all(may_move(view.record(key)) for key in keys) else []

        if heir == site.dc or not site.config.roster.staying >> heir & 1:
            return []
        await site.call(heir, Hello(), deadline.left_s, silences=1)  # Items have no home until the heir answers.
        return await self._hand_over(vertices, heir, movable, deadline, must)

    async def adopt(self, adopt: Adopt) -> None:
        """Until it is answered, the last home keeps the parcels, so there are always two disks that have them."""
        site, deadline = self._site, Deadline(ADOPT_WAIT_S)

        def install(txn: Writing) -> None:
            if is_expired(adopt.born_ms, site.node.time.now_ms()):  # What would fence it may have been collected.
                raise Unavailable("the hand-over was held up for too long")
            ordering = Ordering(site, self._log, txn)
            for key, record, arcs, unlinked, receipts in adopt.parcels:
                if site.config.roster.home_at(record.home, record.stamp) != site.dc or txn.counts["resigned"]:
                    raise Unavailable(f"{site.node.address} has had a change of roster")
                stored, forward = txn.record(key), txn.get(Table.FORWARDS, key)
                if (stored and (stored.home == site.dc or stored.stamp > record.stamp)) or (
                    forward and forward[1] > record.stamp
                ):
                    continue  # A repeat.
                record = as_own(site, with_own_body(txn, site.dc, key, record))
                txn.set_arcs(key, arcs)
                txn.put_packed(Table.UNLINKED, unlinked)
                txn.put_packed(Table.RECEIPTS, receipts)
                saved = ordering.save(key, record, record, refill=True)
                for dc in members(record.holders & site.config.roster.serving & ~site.holding(txn)):
                    self._log.drop(txn, dc, key, saved.stamp)  # It has joined again, and this copy may be a new one.

        site.check_home()
        self._safety.check()
        await site.storage.commit(install)
        await self._safety.wait(deadline)
        await self._shipper.flush(
            reduce(or_, (keeper_of(site, each.record.allowed) for each in adopt.parcels), 0), deadline
        )

    def _vacant(self, granted: Collection[Key], view: Reading, key: Key) -> list[Key]:
        site, record = self._site, view.record(key)
        if record and record.home == site.dc:
            return [] if record.body or view.arcs(key, most=1) else [key]
        return [key] if key in granted and site.pointer(view, key, record) is None else []

    async def _hand_over(
        self,
        keys: Sequence[Key],
        heir: int,
        choose: Callable[[Reading, Key], list[Key]],
        deadline: Deadline,
        must: bool = False,
    ) -> list[Key]:
        """`choose` gives the items that go with a key. They are frozen until every copy has caught up, so that the
        next home's changes find each copy as this home left it."""
        site, rebuilt = self._site, self._site.config.roster.rebuilt
        site.check_recovered()

        def holders(group: list[Key]) -> int:
            view = site.storage.now
            return reduce(or_, (record.holders for key in group if (record := view.record(key))), 0) & site.holding(
                view
            )

        groups = [choose(site.storage.now, key) for key in dict.fromkeys(keys)]
        away = site.node.silent_dcs()  # Waiting for a copy there would only hold up the item's writes.
        frozen = [
            key for group in groups if site.frozen.isdisjoint(group) and not holders(group) & away for key in group
        ]
        if not frozen:
            return []

        def switch(txn: Writing) -> tuple[bytes, Chore]:
            site.check_no_salvage_since(rebuilt)
            if not site.config.roster.serving >> heir & 1 or txn.counts["resigned"]:
                raise Unavailable(f"{site.node.address} has had a change of roster")
            chore = Chore(heir=heir, parcels=[self._wrap(txn, key, heir, must) for key in frozen])
            return self._chores.add(txn, chore), chore

        site.check_home()
        self._safety.check()
        site.frozen.update(frozen)
        try:
            await self._shipper.flush(holders(frozen), deadline)
            row, chore = await site.storage.commit(switch)
        finally:
            site.frozen.difference_update(frozen)
        await self._chores.run(row, chore, deadline)
        return frozen

    def _wrap(self, txn: Writing, key: Key, heir: int, must: bool) -> Parcel:
        site = self._site
        ordering = Ordering(site, self._log, txn)
        old = txn.record(key) or ordering.unborn()
        assert old.home == site.dc, "only a home can give an item away"
        lost_homes, returns_to = old.lost_homes, old.returns_to if must else None
        if heir == old.returns_to:
            lost_homes, returns_to = lost_homes & ~(1 << heir), None
        elif must and returns_to is None:
            lost_homes |= 1 << site.dc
        holders = old.holders & site.holding(txn)
        record = old._replace(
            stamp=ordering.next_stamp(old), home=heir, holders=holders, lost_homes=lost_homes, returns_to=returns_to
        )
        txn.set_record(key, record)
        txn.note_forward(key, heir, record.stamp)
        told = (holders | site.seat.followers) & ~(1 << site.dc)
        self._log.send_rows(txn, told, Table.FORWARDS, [(key, pack((heir, record.stamp)))], key)
        if record.body:
            txn.meter["usd", "movement"] += site.prices.copy(site.dc, heir, record.size_bytes)
            txn.meter[("homes_moved",)] += is_vertex(key)
        return txn.parcel(key, record)

    async def _ask(
        self,
        keys: Sequence[Key],
        dc_of: Callable[[Key], int],
        message: Callable[[list[Key]], Message[list[int]]],
        deadline: Deadline,
    ) -> dict[Key, int]:
        site, groups = self._site, grouped(keys, dc_of)
        if not groups:
            return {}
        calls = (site.call(dc, message(group), deadline.left_s) for dc, group in groups.items())
        replies = await gather(*calls)
        return {
            key: home
            for group, homes in zip(groups.values(), replies, strict=True)
            for key, home in zip(group, homes, strict=True)
        }


def as_own(site: Site, record: Record) -> Record:
    """A record that comes to this DC as its home."""
    if record.home != site.dc and record.returns_to is None:  # It was meant for a DC that has been succeeded.
        record = record._replace(lost_homes=record.lost_homes | 1 << record.home, returns_to=record.home)
    if record.returns_to == site.dc:
        record = record._replace(lost_homes=record.lost_homes & ~(1 << site.dc), returns_to=None)
    return brought_up_to_date(site, record)


def brought_up_to_date(site: Site, record: Record) -> Record:
    """With the DCs added since it was written among those allowed, and no retired one to return to."""
    roster = site.config.roster
    if roster.topology is not None and record.body != SEALED:
        record = record._replace(allowed=record.allowed | allowed_like(site, record.body, record))
    if record.returns_to is not None and roster.retired >> record.returns_to & 1:
        record = record._replace(returns_to=None)
    return record
