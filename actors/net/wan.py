"""The one place that counts a link's bytes, prices them, and delays them when the WAN is emulated."""

import asyncio
from collections.abc import Iterable

from ...model.topology import GB, Topology
from ..config import Config
from ..meter import Meter
from .world import World


class _Link:
    __slots__ = ("bytes_sample", "delay_s", "free_at", "s_per_byte", "usd_per_byte", "usd_sample")

    def __init__(self, topology: Topology, here: int, there: int) -> None:
        ends = topology.names[here], topology.names[there]
        self.bytes_sample, self.usd_sample = ("link_bytes", *ends), ("link_usd", *ends)
        self.usd_per_byte = topology.dcs[here].transfer_usd_per_gb / GB
        self.s_per_byte, self.delay_s = 8 / (topology.mbps[here][there] * 1e6), topology.rtt_ms[here][there] / 2e3
        self.free_at = 0.0


class Wan:
    """One actor's links to the other DCs."""

    def __init__(self, world: World, meter: Meter) -> None:
        self._world, self._meter = world, meter
        self._loop = asyncio.get_running_loop()
        self._links: dict[int, _Link] = {}
        self._cut_until: dict[int, float] = {}

    def cut(self, dcs: Iterable[int], seconds: float) -> None:
        """Fault injection: lose everything sent to these DCs for a while."""
        self._cut_until.update(dict.fromkeys(dcs, self._loop.time() + seconds))

    def send(self, config: Config, here: int, there: int, to: str, frame: bytes, item_bytes: int, urgent: bool) -> None:
        if self._cut_until and self._cut_until.get(there, 0) > self._loop.time():
            return
        link = self._links.get(there) or self._links.setdefault(there, _Link(config.topology, here, there))
        meter, size_bytes = self._meter, len(frame)
        meter[link.bytes_sample] += size_bytes
        meter[link.usd_sample] += size_bytes * link.usd_per_byte
        meter["usd", "control"] += max(0, size_bytes - item_bytes) * link.usd_per_byte
        if not config.emulate_wan:
            self._world.transport.send(to, frame)
            return
        sending_s, now = size_bytes * link.s_per_byte, self._world.clock()
        link.free_at = max(now, link.free_at) + sending_s
        self._send_at((now + sending_s if urgent else link.free_at) + link.delay_s, to, frame)

    def _send_at(self, at: float, to: str, frame: bytes) -> None:
        """Timers go by whole milliseconds and may be early, and no frame may beat its link."""
        if (early_s := at - self._world.clock()) > 1e-5:
            self._loop.call_later(max(early_s, 1e-3), self._send_at, at, to, frame)
        else:
            self._world.transport.send(to, frame)
