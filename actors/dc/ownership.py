"""Which DC is an item's home, and how that changes without there ever being two.

An id's registrar gives it a first home, once. From then on only the home can give it away: in one transaction it
turns its record into a copy, notes where the item went, and stores the chore that delivers it. A crash leaves either
the old home, or no home and a chore that makes the new one. The stamp rises with the hand-over, which fences any
repeat of it.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from operator import or_

from ...model.topology import members
from ..messages.base import Message
from ..messages.links import Ping
from ..messages.ownership import Adopt, Claim, Release
from ..net.deadline import Deadline, gather
from ..records import Key, Parcel, Record, grouped, is_vertex
from .chores import Chore, Chores
from .log.outgoing import Log
from .ordering import Ordering
from .state.site import Site
from .state.storage import Reading, Table, Writing


class Ownership:
    def __init__(self, site: Site, log: Log, chores: Chores) -> None:
        self._site = site
        self._log = log
        self._chores = chores

    async def acquire(
        self, keys: Collection[Key], pull: Collection[Key], deadline: Deadline
    ) -> tuple[set[Key], dict[Key, int]]:
        """Try to become the home of ids that are unused, or that are deleted and in `pull`.

        Returns the ids that their registrar gave to this DC, and where the others that stay elsewhere are.
        """
        site = self._site
        homes = {key: site.successor(site.storage.now, key) for key in keys}
        unclaimed = [key for key, home in homes.items() if home is None]
        first_homes = await self._ask(unclaimed, site.config.registrar, partial(Claim, site.dc), deadline)
        granted = {key for key, home in first_homes.items() if home == site.dc}
        elsewhere = {key: first_homes.get(key, home or 0) for key, home in homes.items() if key not in granted}

        asking = [key for key in elsewhere if key in pull]
        for _ in site.config.tree.dcs:  # A chain of forwards passes each DC at most once.
            answers = await self._ask(
                asking,
                elsewhere.__getitem__,
                lambda group: Release(
                    site.dc, group, [first_homes.get(key) == elsewhere[key] for key in group], deadline.left_s
                ),
                deadline,
            )
            asking = [key for key, home in answers.items() if home not in (elsewhere[key], site.dc)]
            elsewhere.update(answers)
        return granted, {key: home for key, home in elsewhere.items() if home != site.dc}

    async def claim(self, claim: Claim) -> list[int]:
        """As registrar: each id's first home, which is the claimant if it has none yet."""

        def register(txn: Writing) -> list[int]:
            homes = []
            for key in claim.keys:
                if (home := txn.get(Table.REGISTRY, key)) is None:
                    txn.put(Table.REGISTRY, key, home := claim.claimant)
                homes.append(home)
            return homes

        self._site.check_recovered()
        return await self._site.storage.commit(register)

    async def release(self, release: Release) -> list[int]:
        """Hand over those of these ids that are deleted, and say where each is now. `first` marks their first home."""
        site, keys = self._site, release.keys
        claimed = {key for key, is_first in zip(keys, release.first, strict=True) if is_first}

        def vacant(view: Reading, key: Key) -> list[Key]:
            record = view.record(key)
            if record and record.home == site.dc:
                return [] if record.body else [key]
            return [key] if key in claimed and site.successor(view, key) is None else []

        await self._hand_over(keys, release.heir, vacant, Deadline(release.timeout_s))
        return [site.dc if (dc := site.successor(site.storage.now, key)) is None else dc for key in keys]

    async def move(self, vertices: Sequence[Key], heir: int, deadline: Deadline) -> int:
        """Move live vertices, each with its outgoing edges, to a new home. Returns how many moved."""
        site, config = self._site, self._site.config

        def movable(view: Reading, vertex: Key) -> list[Key]:
            record = view.record(vertex)
            if not record or not record.body or record.home != site.dc:
                return []
            keys = [vertex, *(arc.edge for arc in view.arcs(vertex, outgoing=True))]
            return keys if all(self._may_move(view.record(key), heir) for key in keys) else []

        if heir == site.dc or not config.live >> heir & 1:
            return 0
        await site.call(heir, Ping(), site.patience_s(heir))  # Items have no home until the heir answers.
        return sum(map(is_vertex, await self._hand_over(vertices, heir, movable, deadline)))

    async def adopt(self, adopt: Adopt) -> None:
        site = self._site

        def install(txn: Writing) -> None:
            ordering = Ordering(site, self._log, txn)
            for key, fields, arcs, unlinked, receipts in adopt.parcels:
                record, stored, forward = Record._make(fields), txn.record(key), txn.get(Table.FORWARDS, key)
                if (stored and stored.home == site.dc) or (forward and forward[1] >= record.stamp):
                    continue  # A repeat.
                txn.delete(Table.FORWARDS, key)
                txn.set_arcs(key, arcs)
                txn.put_packed(Table.UNLINKED, unlinked)
                txn.put_packed(Table.RECEIPTS, receipts)
                txn.replace(key, stored, record)
                ordering.save(key, record, record)

        await site.storage.commit(install)

    def _may_move(self, record: Record | None, heir: int) -> bool:
        """A move must not take an item out from under a residency rule, nor put it under another."""
        assert record
        return (
            bool(record.allowed >> heir & 1)
            and self._site.allowed(record.body, 1 << heir | record.lost_homes) == record.allowed
        )

    async def _hand_over(
        self, keys: Sequence[Key], heir: int, choose: Callable[[Reading, Key], list[Key]], deadline: Deadline
    ) -> list[Key]:
        """`choose` gives the items that go with a key. They are frozen until every copy has caught up, so that the
        next home's changes find each copy as this home left it."""
        site = self._site
        site.check_recovered()

        def holders(group: list[Key]) -> int:
            return reduce(or_, (record.holders for key in group if (record := site.storage.now.record(key))), 0)

        groups = [choose(site.storage.now, key) for key in dict.fromkeys(keys)]
        away = site.node.silent_dcs()  # Waiting for a copy there would only hold up the item's writes.
        frozen = [
            key for group in groups if site.frozen.isdisjoint(group) and not holders(group) & away for key in group
        ]
        if not frozen:
            return []

        def prepare_backups(txn: Writing) -> None:
            for key in frozen:
                if record := txn.record(key):
                    backup = site.config.backup(heir, record.allowed)
                    for dc in members(backup & ~record.holders):
                        self._log.subscribe(txn, dc, key, record)
                    self._log.copy_receipts(txn, backup, key)

        def switch(txn: Writing) -> tuple[bytes, Chore]:
            parcels = [self._wrap(txn, key, heir) for key in frozen]
            chore = Chore(heir=heir, parcels=parcels)
            return self._chores.add(txn, chore), chore

        site.frozen.update(frozen)
        try:
            if site.config.topology.min_copies > 1:  # At no moment may the next home's be the only record.
                await site.storage.commit(prepare_backups)
            await self._log.flush(holders(frozen) & site.config.live, deadline)
            row, chore = await site.storage.commit(switch)
        finally:
            site.frozen.difference_update(frozen)
        await self._chores.run(row, chore, deadline)
        return frozen

    def _wrap(self, txn: Writing, key: Key, heir: int) -> Parcel:
        site, stored = self._site, txn.record(key)
        ordering = Ordering(site, self._log, txn)
        old = stored or ordering.unborn()
        record = old._replace(stamp=ordering.next_stamp(old), home=heir)
        txn.replace(key, stored, record)
        txn.put(Table.FORWARDS, key, (heir, record.stamp))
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
