"""A write at its home: make sure of owning the item, commit, and acknowledge once all that follows from it is safe."""

from collections.abc import Iterable, Iterator, Sequence

from ....model.errors import Unavailable
from ...messages.reads import Terms, Want
from ...messages.writes import Commit, Written
from ...net.deadline import Deadline
from ...records import EVERYTHING, SEALED, Chore, Key, Op, Outcome, Status, Write, merge_stamps
from ..log.outgoing import Log
from ..log.safety import Safety
from ..origin.reads import Read, Reader
from ..state.site import Site
from ..state.tables import Writing
from .chores import Chores
from .escrow import Escrow, Seals
from .hubs import Hubs
from .ordering import Ordering, allowed_like, merged, newcomer
from .ownership import Ownership


class Home:
    def __init__(
        self,
        site: Site,
        log: Log,
        safety: Safety,
        reader: Reader,
        ownership: Ownership,
        chores: Chores,
        escrow: Escrow,
    ) -> None:
        self._site, self._log, self._safety, self._reader = site, log, safety, reader
        self._ownership, self._chores, self._escrow = ownership, chores, escrow
        self._hubs = Hubs(site, log, safety, chores)

    async def commit(self, commit: Commit) -> Written:
        with self._ownership.claiming([write.key for write in commit.writes]):
            return await self._commit(commit, Deadline(commit.timeout_s))

    async def _commit(self, commit: Commit, deadline: Deadline) -> Written:
        site, origin, writes = self._site, commit.origin, commit.writes
        site.check_recovered()
        site.check_home()
        rebuilt = site.config.roster.rebuilt
        ends, granted, redirects = await self._find_homes(writes, deadline)
        if len(redirects) == len(writes):
            return Written([(Status.ELSEWHERE, redirects[i]) for i in range(len(writes))], {})
        self._safety.check()
        seals: Seals = {}
        if site.config.topology.residency and site.seat.backup is not None:
            seals = await self._escrow.deposit(
                self._bodies(w for i, w in enumerate(writes) if i not in redirects), deadline
            )

        def order(txn: Writing) -> tuple[list[Outcome], Ordering, bytes | None]:
            site.check_recovered()
            site.check_no_salvage_since(rebuilt)
            if txn.counts["resigned"]:
                raise Unavailable(f"{site.node.address} has had a change of roster")
            ordering = Ordering(site, self._log, txn, commit.born_ms, seals)
            outcomes = [
                (Status.ELSEWHERE, redirects[i]) if i in redirects else ordering.apply(origin, write, granted, ends)
                for i, write in enumerate(writes)
            ]
            ordering.do_local_chores()
            ordering.bill(origin)
            for hub in ordering.deleted_hubs:
                self._hubs.remind(txn, hub)
            return outcomes, ordering, self._chores.add(txn, Chore(ordering.chores)) if ordering.chores else None

        outcomes, ordering, chore_row = await site.storage.commit(order)
        if chore_row:
            merge_stamps(ordering.stamps, await self._chores.run(chore_row, Chore(ordering.chores), deadline))
        else:
            await self._safety.wait(deadline)
        if ordering.earlier_chores:
            merge_stamps(ordering.stamps, await self._chores.deliver(ordering.earlier_chores, deadline, commit.born_ms))
        if EVERYTHING in ordering.stamps:
            await self._hubs.strip(origin, writes, deadline)
        return Written(outcomes, ordering.stamps)

    async def _find_homes(
        self, writes: Sequence[Write], deadline: Deadline
    ) -> tuple[dict[Key, int | None], set[Key], dict[int, int]]:
        """The homes of new edges' ends, the ids that this DC has been given, and where other writes must go."""
        site = self._site
        records = [site.storage.now.record(write.key) for write in writes]
        owned = [record is not None and record.home == site.dc for record in records]
        alive = [mine and bool(record and record.body) for mine, record in zip(owned, records, strict=True)]
        ends = await self._find_ends([w for w, live in zip(writes, alive, strict=True) if w.src and not live], deadline)

        redirects: dict[int, int] = {}
        sought: dict[Key, None] = {}
        pull: set[Key] = set()
        for i, write in enumerate(writes):
            creates = write.op in (Op.PUT, Op.INSERT) and not alive[i]
            wanted = ends[write.src] if creates and write.src else site.first_home(write) if creates else None
            if wanted not in (None, site.dc) and (write.src or not owned[i]):
                redirects[i] = wanted
            elif not owned[i]:
                sought[write.key] = None
                if wanted is not None:
                    pull.add(write.key)
        granted, elsewhere = await self._ownership.acquire(sought, pull, deadline) if sought else (set(), {})
        redirects |= {i: elsewhere[w.key] for i, w in enumerate(writes) if w.key in elsewhere and i not in redirects}
        return ends, granted, redirects

    def _bodies(self, writes: Iterable[Write]) -> Iterator[tuple[Key, bytes, int]]:
        """What the writes will store if nothing comes between, and where that may be."""
        site = self._site
        for write in writes:
            old, body = site.storage.now.record(write.key), write.body
            like = old if old and old.body else site.storage.now.record(write.src) if write.src else None
            if body and write.op == Op.UPDATE:
                body = merged(old.body, body) if old and old.body and old.body != SEALED else None
            if body and (like or not write.src):
                allowed = allowed_like(site, body, like or newcomer(site, write))
                if allowed >> site.dc & 1:
                    yield write.key, body, allowed

    async def _find_ends(self, new_edges: list[Write], deadline: Deadline) -> dict[Key, int | None]:
        """The home of each vertex that the new edges join, or None for one that does not exist."""
        vertices = {end: None for edge in new_edges for end in (edge.src, edge.dst) if end}
        if not vertices:
            return {}
        read = Read(Terms(strong=True, floors={}), Want(body=False))
        await self._reader.take(read, list(vertices), deadline)
        return {key: record.home if record and record.body else None for key, record in read.records.items()}
