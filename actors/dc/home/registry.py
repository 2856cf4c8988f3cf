"""The registry: each id's first home, kept by the DC whose slot the id hashes to, and by that DC's backup.

Invariants: an id has one first home at a time, and nobody is told of it before the registrar's backup has it. A row is
removed only if its first home has no use for the id, and nobody has claimed the id since that was asked.
"""

import asyncio
from collections.abc import Sequence
from itertools import islice, repeat

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.collection import Unregister, Unused
from ...messages.ownership import Claim, FirstHomes
from ...net.deadline import Deadline, gather
from ...records import Key, grouped, pack, unpack
from ..log.outgoing import Log
from ..log.safety import Safety
from ..state.site import Site
from ..state.tables import Reading, Table, Writing

CLAIM_WAIT_S = 30
SHED_ROWS = 2000
MAX_RECENT = 1000  # Of one claim's ids. After a larger one, no id counts as settled until it is safe.
_DC_BITS = 6  # A row is the first home, and above it the era in which it claimed the id.


def registry_row(home: int, era: int) -> int:
    return era << _DC_BITS | home


class Registry:
    def __init__(self, site: Site, log: Log, safety: Safety) -> None:
        self._site, self._log, self._safety = site, log, safety
        self._last_change = site.storage.changes  # That gave an id a home. It stands for all, as they are in order.
        self._recent: dict[Key, None] = {}  # The ids given one since the last change was safe.
        self._unsettled_until = site.storage.changes  # Any id may have been given one up to this change.
        self._closing: dict[object, set[Key]] = {}  # By each request to unregister that is under way.

    def first_homes(self, asked: FirstHomes) -> list[int | None]:
        """A registrar's backup can tell where an id was first, but not that it is unused."""
        site = self._site
        site.check_recovered()
        homes = self._first_homes(site.storage.now, asked.keys)
        if None in homes and not asked.known_only:
            self._check_registrar(asked.keys)
        return homes

    async def claim(self, claim: Claim) -> list[int]:
        site, safety, claimed = self._site, self._safety, pack(registry_row(claim.claimant, claim.era))

        def register(txn: Writing) -> list[int]:
            site.check_recovered()
            self._keep(claim.keys)
            added = txn.put_new(Table.REGISTRY, zip(claim.keys, repeat(claimed)))
            rows = None if added == len(claim.keys) else txn.found(Table.REGISTRY, claim.keys)
            if added:
                granted = claim.keys if rows is None else [key for key, row in rows.items() if row == claimed]
                if followers := site.seat.followers:
                    self._log.send_rows(txn, followers, Table.REGISTRY, list(zip(granted, repeat(claimed))))
                self._last_change = txn.counts["changes"]
                if added > MAX_RECENT:
                    self._unsettled_until = self._last_change
                else:
                    self._recent.update(dict.fromkeys(granted))
            if rows is None:
                return [self._resolved([claimed])[0] or 0] * added
            return [home or 0 for home in self._resolved([rows[key] for key in claim.keys])]

        site.check_recovered()
        self._check_registrar(claim.keys)
        self._keep(claim.keys)
        if safety.safe >= self._last_change:
            self._recent.clear()
        is_settled = safety.safe >= self._unsettled_until and self._recent.keys().isdisjoint(claim.keys)
        if is_settled and all(site.storage.now.packed(Table.REGISTRY, key) for key in claim.keys):
            return [home or 0 for home in self._first_homes(site.storage.now, claim.keys)]
        safety.check()
        given = await site.storage.commit(register)
        if claim.claimant != site.dc or set(given) != {site.dc}:  # Its own writes follow its claims in the same log.
            await safety.wait(Deadline(CLAIM_WAIT_S))
        return given

    async def unregister(self, asked: Unregister) -> None:
        site, closing, era = self._site, set(asked.keys), self._site.config.roster.era

        def remove(txn: Writing) -> None:
            if site.config.roster.era != era:
                raise Unavailable(f"{site.node.address} has had a change of roster")
            homes = zip(unused, self._first_homes(txn, unused), strict=True)
            keys = [key for key, home in homes if home == asked_at[key] and key in closing]
            for key in keys:
                txn.delete(Table.REGISTRY, key)
            self._log.send_rows(txn, site.seat.followers, Table.REGISTRY, [(key, None) for key in keys])

        site.check_recovered()
        self._check_registrar(asked.keys)
        first_homes = zip(asked.keys, self._first_homes(site.storage.now, asked.keys), strict=True)
        asked_at = {key: home for key, home in first_homes if home is not None}
        self._closing[token := object()] = closing
        try:
            groups = grouped(asked_at, asked_at.__getitem__)
            replies = await gather(*(site.call(dc, Unused(keys), CLAIM_WAIT_S) for dc, keys in groups.items()))
            unused = [key for reply in replies for key in reply]
            self._safety.check()
            await site.storage.commit(remove)
        finally:
            del self._closing[token]

    async def shed(self) -> None:
        """Forget the rows of registrars that this DC no longer follows, since it would not hear of their removal."""
        site, roster, after = self._site, self._site.config.roster, b""
        if not site.storage.now.counts["shedding"] or roster.rebuilding or roster.live != roster.seated:
            return
        if not all(roster.seats[dc].covered for dc in members(roster.seated)):
            return
        followed = 1 << site.dc | sum((seat.followers >> site.dc & 1) << dc for dc, seat in enumerate(roster.seats))

        def shed_page(txn: Writing) -> bytes | None:
            if site.config.roster.era != roster.era:
                return None
            keys = [key for key, _ in islice(txn.rows(Table.REGISTRY, after=after or b""), SHED_ROWS)]
            for key in keys:
                if not followed >> site.config.registrar(key) & 1:
                    txn.delete(Table.REGISTRY, key)
            txn.counts["shedding"] = bool(keys)
            return keys[-1] if keys else None

        while after := await site.storage.commit(shed_page):
            await asyncio.sleep(0.01)

    def _keep(self, keys: Sequence[Key]) -> None:
        for closing in self._closing.values():
            closing.difference_update(keys)

    def _first_homes(self, view: Reading, keys: Sequence[Key]) -> list[int | None]:
        return self._resolved(list(map(view.found(Table.REGISTRY, keys).get, keys)))

    def _resolved(self, rows: Sequence[bytes | None]) -> list[int | None]:
        resolve, distinct = self._site.config.roster.resolve, {row: unpack(row) for row in set(rows) if row}
        homes: dict[bytes | None, int] = {
            packed: resolve(row % 2**_DC_BITS, row >> _DC_BITS) for packed, row in distinct.items()
        }
        return list(map(homes.get, rows))

    def _check_registrar(self, keys: Sequence[Key]) -> None:
        site = self._site
        site.check_home()
        if set(site.config.registrars(keys)) - {site.dc}:
            raise Unavailable(f"{site.node.address} is not the registrar of these ids")
