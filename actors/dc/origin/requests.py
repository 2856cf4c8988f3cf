"""The requests that clients make of their origin DC: admitted, carried out, billed, and counted as heat."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any, cast

from ....model.errors import DiskFull, Unavailable
from ....policies.replicas import LIVE_ONLY
from ...messages.base import Answer
from ...messages.reads import Items, ReadItems
from ...messages.writes import GuessHome, WriteItems, Written
from ...net.deadline import Deadline
from ...records import Key, Op, Record, Write
from ..placement.copies import Copies
from ..placement.heat import Heat
from ..state.site import Site
from .billing import at_once_ms, bill_local, bill_route, count_read
from .reads import BODY, Read, Reader
from .writes import Writer


class Requests:
    def __init__(self, site: Site, reader: Reader, writer: Writer, copies: Copies, heat: Heat) -> None:
        self.waiting = 0
        self._site, self._reader, self._writer, self._copies, self._heat = site, reader, writer, copies, heat
        self._clock = site.node.world.clock

    def read(self, request: ReadItems) -> Answer[Items]:
        """A local read never waits."""
        site, keys, terms, started = self._site, request.keys, request.terms, self._clock()
        shown = self._reader.show(keys, terms, BODY)
        if not all(shown):
            read = Read(terms)
            return self.admit(self._read_the_rest, request, read, self._reader.take_shown(read, keys, shown), started)
        latency_s = self._clock() - started
        bill_local(site, cast("list[Record]", shown))
        count_read(site, "local", terms.slo_ms, latency_s, 0)
        self._heat.note_read(keys, terms.slo_ms, latency_s * 1e3 > terms.slo_ms, False)
        return Items(shown, [site.dc] * len(keys), 0)

    async def _read_the_rest(self, request: ReadItems, read: Read, missing: list[Key], started: float) -> Items:
        keys, records, served_by = request.keys, read.records, read.served_by
        await self._reader.take_remote(read, missing, Deadline(request.timeout_s))
        self.finish_read(read, keys, started, bill_route(self._site, read))
        return Items([records[key] for key in keys], [served_by[key] for key in keys], read.layer)

    def write(self, request: WriteItems) -> Answer[Written]:
        writes, started = request.writes, self._clock()

        async def deliver() -> Written:
            written = await self._writer.deliver(writes, Deadline(request.timeout_s), request.born_ms)
            self._site.node.meter.observe("write_seconds", self._clock() - started)
            self._heat.note_writes(writes, written.outcomes, request.is_heat)
            return written

        return self.admit(deliver)

    async def guess_home(self, asked: GuessHome) -> int:
        write = Write(Op.UPDATE, asked.key, self._site.dc)
        return (await self._writer.guess_homes([write], Deadline(asked.timeout_s)))[0]

    def finish_read(self, read: Read, keys: Iterable[Key], started: float, modelled_ms: float) -> None:
        site, slo_ms, latency_s = self._site, read.terms.slo_ms, self._clock() - started
        how = str(read.layer) if read.layer else "local" if set(read.served_by.values()) <= {site.dc} else "remembered"
        count_read(site, how, slo_ms, latency_s, modelled_ms)
        missed = latency_s * 1e3 > slo_ms
        found = [key for key in keys if (record := read.records[key]) and record.body]
        self._heat.note_read(found, slo_ms, missed, missed and not read.layer and 0 < at_once_ms(site, read) <= slo_ms)
        self._cache(read)

    async def admit(self, serve: Callable[..., Awaitable[Any]], *args: Any) -> Any:
        """A request for a DC that is silent fails at once, so those that wait here are never many for long."""
        node = self._site.node
        if self.waiting >= self._site.config.max_waiting:
            node.meter["failed_requests", "overload"] += 1
            raise Unavailable(f"{node.address} is overloaded, with {self.waiting:,} requests waiting")
        self.waiting += 1
        try:
            return await serve(*args)
        except Unavailable as error:
            node.meter["failed_requests", "disk_full" if isinstance(error, DiskFull) else "unavailable"] += 1
            raise
        finally:
            self.waiting -= 1

    def _cache(self, read: Read) -> None:
        """Under `cache` and `ttl`, copy whatever came from afar."""
        site = self._site
        if site.controls.policy in LIVE_ONLY and not site.controls.paused:
            remote = [(key, r.home) for key, r in read.records.items() if r and read.served_by[key] != site.dc]
            if remote:
                site.node.spawn(self._copies.take(remote))
