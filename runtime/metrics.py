"""The Prometheus endpoint. It is an actor of its own, which asks the others for their counters at each scrape."""

import asyncio
import socket
from collections.abc import Iterator
from itertools import accumulate
from zlib import crc32

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ..actors.config import Config
from ..actors.meter import LATENCY_BOUNDS_S, Meter
from ..actors.node import Node
from ..actors.operator import Operator
from ..actors.ray_shell import Wiring, ray_world

COUNTERS = {
    "usd": ("cost_usd", "Dollars spent, by component.", ["component"]),
    "reads": ("reads", "Reads, by the layer that resolved them.", ["layer"]),
    "reads_within_slo": ("reads_within_slo", "Reads that met their SLO.", []),
    "copies_created": ("copies_created", "Copies made.", []),
    "copies_evicted": ("copies_evicted", "Copies dropped.", []),
}


class Exporter(Collector):
    def __init__(self, config: Config, wiring: Wiring, host: str, port: int) -> None:
        self._operator = Operator(Node("client/metrics", ray_world(wiring, config)), config)
        self._url, self._failure = f"http://{host}:{port}/metrics", None
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        try:
            start_http_server(port, host, registry)
        except OSError as error:
            self._failure = str(error)

    async def start(self) -> tuple[str, str | None]:
        """The endpoint's URL, and why it cannot serve, if it cannot."""
        return self._url, self._failure

    @staticmethod
    def choose_port(store_id: str, host: str) -> int:
        """A free port, and the same one at each start of a store if it can be, so that Prometheus finds it again."""
        first = 20_000 + crc32(store_id.encode()) % 10_000
        for port in range(first, first + 100):
            try:
                socket.create_server((host, port)).close()
            except OSError:
                continue
            return port
        return first

    def collect(self) -> Iterator[Metric]:
        stats = asyncio.run_coroutine_threadsafe(self._operator.stats(), self._operator.node.loop).result()
        meters = {name: Meter(each["meter"]) for name, each in stats.items() if each}
        for sample_name, (name, text, labels) in COUNTERS.items():
            family = CounterMetricFamily(f"geolayer_{name}", text, labels=["actor", *labels])
            for actor, meter in meters.items():
                for sample, value in meter.items():
                    if sample[0] == sample_name:
                        family.add_metric([actor, *sample[1:]], value)
            yield family
        latency = HistogramMetricFamily("geolayer_read_seconds", "Read latency at the origin.", labels=["actor"])
        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        for actor, meter in meters.items():
            counts = accumulate(meter["read_seconds", bound] for bound in bounds)
            latency.add_metric([actor], list(zip(bounds, counts, strict=True)), meter[("read_seconds_sum",)])
        yield latency
