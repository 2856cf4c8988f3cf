"""The requests that clients make of their origin DC: admitted, carried out, billed, and counted as heat."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from ....model.errors import DiskFull, Error, Unavailable
from ....policies.replicas import LIVE_ONLY
from ...messages.base import Answer, InParts
from ...messages.reads import Items, ReadBundle, ReadItems, Share, Terms
from ...messages.writes import GuessHome, WriteItems, Written
from ...net.deadline import Deadline
from ...records import Key, Op, Record, Write
from ..placement.copies import Copies
from ..placement.heat import Heat
from ..state.site import Site
from .billing import at_once_ms, bill_local, bill_route, count_reads
from .reads import BODY, Read, Reader
from .writes import Writer

SHARE_BYTES = 2**18  # Of items. Local reads that have more get a share each, since a frame cannot end within one.


class Requests:
    def __init__(self, site: Site, reader: Reader, writer: Writer, copies: Copies, heat: Heat) -> None:
        self.waiting = 0
        self._site, self._reader, self._writer, self._copies, self._heat = site, reader, writer, copies, heat
        self._clock = site.node.world.clock

    def read(self, request: ReadItems) -> Answer[Items]:
        """A local read never waits."""
        keys, terms, started = request.keys, request.terms, self._clock()
        shown = self._reader.show(keys, terms, BODY)
        if not all(shown):
            return self.admit(self._read_the_rest, keys, terms, shown, Deadline(request.timeout_s), started)
        self._finish_local([tuple(keys)], [shown], [terms.slo_ms], started)
        return Items(shown, [self._site.dc] * len(keys), 0)

    def read_bundle(self, bundle: ReadBundle) -> InParts[Share]:
        """As `read` for each, but with one look at the disk and one answer for all those that are local."""
        patterns, slos_ms, terms, started = bundle.patterns, bundle.slos_ms, bundle.terms, self._clock()
        shown, end = self._reader.show(list(chain.from_iterable(patterns)), terms, BODY), 0
        places, found, coming = list[int](), list[list[Record | None]](), []
        for place, pattern in enumerate(patterns):
            if all(some := shown[end : (end := end + len(pattern))]):
                places.append(place)
                found.append(some)
            else:
                own = replace(terms, slo_ms=slos_ms[place])
                coming.append(self._share(place, pattern, own, some, Deadline(bundle.timeout_s), started))
        if not places:
            return InParts((), coming)
        self._finish_local([patterns[place] for place in places], found, [slos_ms[place] for place in places], started)
        records, here = list(chain.from_iterable(found)), [self._site.dc]
        is_small = sum(map(len, filter(None, map(attrgetter("body"), records)))) <= SHARE_BYTES
        shares = (
            [(places, records)] if is_small else [([place], some) for place, some in zip(places, found, strict=True)]
        )
        return InParts([Share(places, Items(some, here * len(some), 0)) for places, some in shares], coming)

    async def _share(self, place: int, *read: Any) -> Share:
        try:
            return Share([place], await self.admit(self._read_the_rest, *read))
        except Error as error:
            return Share([place], Items([], [], 0), (type(error).__name__, str(error)))

    async def _read_the_rest(
        self, keys: Sequence[Key], terms: Terms, shown: list[Record | None], deadline: Deadline, started: float
    ) -> Items:
        read = Read(terms)
        await self._reader.take_remote(read, self._reader.take_shown(read, keys, shown), deadline)
        self.finish_read(read, keys, started, bill_route(self._site, read))
        return Items([read.records[key] for key in keys], [read.served_by[key] for key in keys], read.layer)

    def _finish_local(
        self, patterns: list[tuple[Key, ...]], found: list[Any], slos_ms: list[float], started: float
    ) -> None:
        latency_s = self._clock() - started
        missed = [latency_s * 1e3 > slo_ms for slo_ms in slos_ms]
        bill_local(self._site, found)
        count_reads(self._site, "local", latency_s, len(patterns), sum(missed))
        self._heat.note_reads(patterns, slos_ms, missed)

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
        missed = latency_s * 1e3 > slo_ms
        count_reads(site, how, latency_s, 1, missed, modelled_ms, modelled_ms > slo_ms)
        found = tuple([key for key in keys if (record := read.records[key]) and record.body])
        is_slow = missed and not read.layer and 0 < at_once_ms(site, read) <= slo_ms
        self._heat.note_reads([found], [slo_ms], [missed], is_slow)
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
