"""The registry: each id's first home, kept by the DC whose slot the id hashes to, and by that DC's backup.

Invariants: an id has one first home at a time, and nobody is told of it before the registrar's backup has it. A row is
removed only if its first home has no use for the id, and nobody has claimed the id since that was asked.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import repeat

from ...model.errors import Unavailable
from ..ids import named_home
from ..messages.collection import Unregister, Unused
from ..messages.ownership import Claim, FirstHomes
from ..net.deadline import Deadline, gather
from ..records import Key, grouped, pack, unpack
from .log.outgoing import Log
from .log.safety import Safety
from .state.site import Site
from .state.tables import Reading, Table, Writing

CLAIM_WAIT_S = 30
_DC_BITS = 6  # A row is the first home, and above it the era in which it claimed the id.


def registry_row(home: int, era: int) -> int:
    return era << _DC_BITS | home


class Registry:
    def __init__(self, site: Site, log: Log, safety: Safety) -> None:
        self._site, self._log, self._safety = site, log, safety
        self._last_change = site.storage.changes  # That gave an id a home. It stands for all, as they are in order.
        self._recent: dict[Key, None] = {}  # The ids given one since the last change was safe.
        self._started_at = site.storage.changes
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
            known = txn.many(Table.REGISTRY, claim.keys)
            if new := [key for key, row in zip(claim.keys, known, strict=True) if row is None]:
                txn.put_packed(Table.REGISTRY, rows := list(zip(new, repeat(claimed))))
                self._log.send_rows(txn, site.seat.followers, Table.REGISTRY, rows)
                self._recent.update(dict.fromkeys(new))
                self._last_change = txn.counts["changes"]
            return [home or 0 for home in self._resolved([row or claimed for row in known])]

        site.check_recovered()
        self._check_registrar(claim.keys)
        self._keep(claim.keys)
        if safety.safe >= self._last_change:
            self._recent.clear()
        homes = self._first_homes(site.storage.now, claim.keys)
        if None not in homes and safety.safe >= self._started_at and self._recent.keys().isdisjoint(claim.keys):
            return [home or 0 for home in homes]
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
            keys = [key for key, home in homes if home == asked.home and key in closing]
            for key in keys:
                txn.delete(Table.REGISTRY, key)
            self._log.send_rows(txn, site.seat.followers, Table.REGISTRY, [(key, None) for key in keys])

        site.check_recovered()
        self._check_registrar(asked.keys)
        self._closing[token := object()] = closing
        try:
            unused = await site.call(asked.home, Unused(asked.keys), CLAIM_WAIT_S)
            self._safety.check()
            await site.storage.commit(remove)
        finally:
            del self._closing[token]

    def _keep(self, keys: Sequence[Key]) -> None:
        for closing in self._closing.values():
            closing.difference_update(keys)

    def _first_homes(self, view: Reading, keys: Sequence[Key]) -> list[int | None]:
        return self._resolved(view.many(Table.REGISTRY, keys))

    def _resolved(self, rows: Sequence[bytes | None]) -> list[int | None]:
        resolve, distinct = self._site.config.roster.resolve, {row: unpack(row) for row in set(rows) if row}
        homes: dict[bytes | None, int] = {
            packed: resolve(row % 2**_DC_BITS, row >> _DC_BITS) for packed, row in distinct.items()
        }
        return list(map(homes.get, rows))

    def _check_registrar(self, keys: Sequence[Key]) -> None:
        site = self._site
        site.check_home()
        if set(map(site.config.registrar, keys)) - {site.dc}:
            raise Unavailable(f"{site.node.address} is not the registrar of these ids")


async def ask_registrars(site: Site, keys: Sequence[Key], deadline: Deadline) -> dict[Key, int | None]:
    """Each id's first home, or None if it was never used. Ids that nobody can speak for are left out."""
    answers: dict[Key, int | None] = dict(named_homes(site, keys))

    async def ask(dc: int, group: list[Key]) -> None:
        try:
            answers.update(zip(group, await site.call(dc, FirstHomes(group), deadline.left_s, silences=1), strict=True))
        except Unavailable:
            # Until it is complete, it may have rows from an earlier spell as backup that have since been removed.
            if (seat := site.config.roster.seats[dc]).covered and (backup := seat.backup) is not None:
                with suppress(Unavailable):
                    homes = await site.call(backup, FirstHomes(group, known_only=True), deadline.left_s, silences=1)
                    answers.update({key: home for key, home in zip(group, homes, strict=True) if home is not None})

    groups = grouped([key for key in keys if key not in answers], site.config.registrar)
    await gather(*(ask(dc, group) for dc, group in groups.items()))
    return answers


def named_homes(site: Site, keys: Iterable[Key]) -> dict[Key, int]:
    return {key: home for key in keys if (home := named_home(site.config, key)) is not None}
