"""The one place that counts a link's bytes, prices them, and delays them when the WAN is emulated."""

import asyncio
from collections.abc import Iterable

from ...model.topology import GB
from ..config import Config
from ..meter import Meter
from .world import World


class Wan:
    """One actor's links to the other DCs."""

    def __init__(self, world: World, meter: Meter) -> None:
        self._world, self._meter = world, meter
        self._loop = asyncio.get_running_loop()
        self._free_at: dict[int, float] = {}
        self._cut_until: dict[int, float] = {}

    def cut(self, dcs: Iterable[int], seconds: float) -> None:
        """Fault injection: lose everything sent to these DCs for a while."""
        self._cut_until.update(dict.fromkeys(dcs, self._loop.time() + seconds))

    def send(self, config: Config, here: int, there: int, to: str, frame: bytes, item_bytes: int, urgent: bool) -> None:
        topology, meter, now = config.topology, self._meter, self._loop.time()
        if self._cut_until.get(there, 0) > now:
            return
        usd_per_byte = topology.dcs[here].transfer_usd_per_gb / GB
        link = topology.names[here], topology.names[there]
        meter["link_bytes", *link] += len(frame)
        meter["link_usd", *link] += len(frame) * usd_per_byte
        meter["usd", "control"] += max(0, len(frame) - item_bytes) * usd_per_byte
        if not config.emulate_wan:
            self._world.transport.send(to, frame)
            return
        sending_s, now = len(frame) * 8 / (topology.mbps[here][there] * 1e6), self._world.clock()
        sent_at = self._free_at[there] = max(now, self._free_at.get(there, 0)) + sending_s
        self._send_at((now + sending_s if urgent else sent_at) + topology.rtt_ms[here][there] / 2e3, to, frame)

    def _send_at(self, at: float, to: str, frame: bytes) -> None:
        """Timers go by whole milliseconds and may be early, and no frame may beat its link."""
        if (early_s := at - self._world.clock()) > 1e-5:
            self._loop.call_later(max(early_s, 1e-3), self._send_at, at, to, frame)
        else:
            self._world.transport.send(to, frame)
