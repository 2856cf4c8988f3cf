"""The Prometheus endpoint. It is an actor of its own, which asks the others for their counters at each scrape."""

import asyncio
import socket
from abc import abstractmethod
from zlib import crc32

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import Metric

from ...actors.config import Config
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ...actors.net.wiring import Wiring
from .families import families
from .ledger import Ledger

ANSWER_S = 2  # An actor that takes longer is down for this scrape. Prometheus waits 10 s by default.


def choose_port(store_id: str, host: str) -> int:
    """A free port, and the same one at each start of a store if it can be, so that Prometheus finds it again."""
    first = 20_000 + crc32(store_id.encode()) % 10_000
    for port in range(first, first + 100):
        try:
            socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except OSError:
            continue
        return port
    return first


def metrics_url(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/metrics"


class Endpoint:
    def __init__(self, host: str, port: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._polling: asyncio.Task[list[Metric]] | None = None
        self._url, self._failure = metrics_url(host, port), None
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        try:
            start_http_server(port, host, registry)
        except OSError as error:
            self._failure = str(error)

    async def start(self) -> tuple[str, str | None]:
        """Open the ledger. Returns the endpoint's URL, and why it cannot serve, if it cannot."""
        await self._scrape(timeout_s=30)  # The first call to each actor has to look it up and connect.
        return self._url, self._failure

    def collect(self) -> list[Metric]:
        """Called on the HTTP server's threads."""
        return asyncio.run_coroutine_threadsafe(self._scrape(ANSWER_S), self._loop).result()

    async def _scrape(self, timeout_s: float) -> list[Metric]:
        """Scrapes that overlap share one poll, so that the ledger never gets an actor's answers out of order."""
        if self._polling is None or self._polling.done():
            self._polling = asyncio.create_task(self._poll(timeout_s))
        return await self._polling

    @abstractmethod
    async def _poll(self, timeout_s: float) -> list[Metric]: ...


class Exporter(Endpoint):
    """For a whole store."""

    def __init__(self, config: Config, wiring: Wiring, host: str, port: int) -> None:
        self._operator = Operator(Node("client/metrics", wiring.world()), config)
        self._ledger = Ledger()
        super().__init__(host, port)

    async def _poll(self, timeout_s: float) -> list[Metric]:
        stats = await self._operator.stats(timeout_s)
        self._ledger.enter(stats)
        return families(self._operator.config, stats, self._ledger)
