"""A write at its home: make sure of owning the item, commit, and acknowledge once all that follows from it is safe."""

from collections.abc import Iterable
from itertools import islice

from ...model.errors import InvalidInput
from ..messages.base import Answer, Carrying
from ..messages.reads import Fetch, Fetched, Terms, Want
from ..messages.writes import Commit, Written
from ..net.deadline import Deadline
from ..records import Key, Op, Outcome, Status, Write, unpack
from .chores import Chore, Chores
from .log.outgoing import Log
from .ordering import RECEIPT_S, Ordering
from .ownership import Ownership
from .reads import Read, Reader
from .state.site import Site
from .state.storage import Table, Writing
from .writes import Writer, merge_stamps


class Home:
    def __init__(
        self, site: Site, log: Log, reader: Reader, ownership: Ownership, chores: Chores, writer: Writer
    ) -> None:
        self._site = site
        self._log = log
        self._reader = reader
        self._ownership = ownership
        self._chores = chores
        self._writer = writer
        self._last_swept = b""

    async def commit(self, commit: Commit) -> Written:
        site, origin, writes, deadline = self._site, commit.origin, commit.writes, Deadline(commit.timeout_s)
        site.check_recovered()
        records = [site.storage.now.record(write.key) for write in writes]
        owned = [record is not None and record.home == site.dc for record in records]
        alive = [mine and bool(record and record.body) for mine, record in zip(owned, records, strict=True)]
        ends = await self._find_ends([w for w, live in zip(writes, alive, strict=True) if w.src and not live], deadline)

        redirects: dict[int, int] = {}
        sought: dict[Key, None] = {}
        pull: set[Key] = set()
        for i, write in enumerate(writes):
            creates = write.op in (Op.PUT, Op.INSERT) and not alive[i]
            wanted = ends[write.src] if creates and write.src else write.home if creates else None
            if wanted is not None and site.config.lost >> wanted & 1:
                raise InvalidInput(
                    f"the DC {site.config.topology.names[wanted]!r} was failed over; choose another home"
                )
            if wanted not in (None, site.dc) and (write.src or not owned[i]):
                redirects[i] = wanted
            elif not owned[i]:
                sought[write.key] = None
                if wanted is not None:
                    pull.add(write.key)
        granted, elsewhere = await self._ownership.acquire(sought, pull, deadline) if sought else (set(), {})
        redirects |= {i: elsewhere[w.key] for i, w in enumerate(writes) if w.key in elsewhere and i not in redirects}

        def order(txn: Writing) -> tuple[list[Outcome], Ordering, bytes | None]:
            ordering = Ordering(site, self._log, txn)
            outcomes = [
                (Status.ELSEWHERE, redirects[i]) if i in redirects else ordering.apply(origin, write, granted, ends)
                for i, write in enumerate(writes)
            ]
            ordering.bill(origin)
            return outcomes, ordering, self._chores.add(txn, Chore(ordering.chores)) if ordering.chores else None

        outcomes, ordering, chore_row = await site.storage.commit(order)
        if chore_row:
            merge_stamps(ordering.stamps, await self._chores.run(chore_row, Chore(ordering.chores), deadline))
        if ordering.earlier_chores:
            merge_stamps(ordering.stamps, (await self._writer.deliver(ordering.earlier_chores, deadline))[1])
        flushed, backups = 0, ordering.backups
        while backups & ~flushed:  # A later write may give an item another backup while this one waits.
            await self._log.flush(backups & ~flushed, deadline)
            flushed |= backups
            backups = self._backups(ordering.stamps) if site.config.topology.residency else 0
        return Written(outcomes, ordering.stamps)

    def fetch(self, fetch: Fetch) -> Answer[Fetched]:
        """A fetch without bodies checks a new edge's ends. Its answer waits for the backups, or a failover could take
        back a vertex that was never acknowledged, and with it writes to the edge that were."""
        answer = self._reader.fetch(fetch)
        if fetch.want.body or not (backups := self._backups(fetch.keys)):
            return answer

        async def once_backed_up() -> Carrying[Fetched]:
            await self._log.flush(backups, Deadline(self._site.patience_s(self._site.dc)))
            return answer

        return once_backed_up()

    async def sweep_receipts(self) -> None:
        """Delete receipts too old for any retry. The ticks get round them all twice in a receipt's life."""
        site, view, now = self._site, self._site.storage.now, self._site.node.world.now()
        count = 20 + int(2 * view.size(Table.RECEIPTS) * site.config.tick_s / RECEIPT_S)
        page = list(islice(view.rows(Table.RECEIPTS, after=self._last_swept), count))
        self._last_swept = page[-1][0] if len(page) == count else b""
        if expired := [row for row, receipt in page if unpack(receipt)[0] < now]:
            await site.storage.commit(lambda txn: [txn.delete(Table.RECEIPTS, row) for row in expired])

    def _backups(self, keys: Iterable[Key]) -> int:
        site = self._site
        records = filter(None, map(site.storage.now.record, keys))
        return sum({site.config.backup(site.dc, record.allowed) for record in records if record.home == site.dc})

    async def _find_ends(self, new_edges: list[Write], deadline: Deadline) -> dict[Key, int | None]:
        """The home of each vertex that the new edges join, or None for one that does not exist."""
        vertices = {end: None for edge in new_edges for end in (edge.src, edge.dst) if end}
        if not vertices:
            return {}
        read = Read(Terms(strong=True, floors={}), Want(body=False))
        await self._reader.take(read, list(vertices), deadline)
        return {key: record.home if record and record.body else None for key, record in read.records.items()}
