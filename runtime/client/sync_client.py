"""The sync client: the async one, on an event loop in a thread of its own."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from ...model.items import Edge, Vertex
from ...model.topology import Topology
from .async_client import DEFAULT_TIMEOUT_S, AsyncClient, Consistency, open_connection
from .session import Session
from .traversal import Traversal
from .waiting import Waiting

P = ParamSpec("P")
T = TypeVar("T")


def _waited(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    @wraps(method)
    def call(self: "Client", *args: P.args, **kwargs: P.kwargs) -> T:
        return self._wait(method(self._client, *args, **kwargs))

    return call


async def _called(function: Callable[[], T]) -> T:
    return function()


class Client(Waiting):
    """One session at one DC. Many threads may use it at once."""

    def __init__(
        self, client: AsyncClient, loop: asyncio.AbstractEventLoop, on_close: Callable[[], None] | None = None
    ) -> None:
        super().__init__(loop)
        self._client = client
        self._on_close = on_close

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._closed:
            self._wait(self._client.close())
            self._closed = True
            if self._on_close:
                self._on_close()

    @property
    def dc(self) -> str:
        """The DC that serves this client: its own, or while that is lost, the nearest member."""
        return self._client.dc

    @property
    def topology(self) -> Topology:
        return self._client.topology

    def session_token(self) -> str:
        """Text for a cookie. A client that connects with it, in any process and DC, sees all that this one has."""
        return self._wait(_called(self._client.session_token))

    vertex = _waited(AsyncClient.vertex)
    edge = _waited(AsyncClient.edge)
    read = _waited(AsyncClient.read)
    add_vertex = _waited(AsyncClient.add_vertex)
    add_edge = _waited(AsyncClient.add_edge)
    put_vertex = _waited(AsyncClient.put_vertex)
    put_edge = _waited(AsyncClient.put_edge)
    put_many = _waited(AsyncClient.put_many)
    update_vertex = _waited(AsyncClient.update_vertex)
    update_edge = _waited(AsyncClient.update_edge)
    delete_vertex = _waited(AsyncClient.delete_vertex)
    delete_edge = _waited(AsyncClient.delete_edge)
    shortest_path = _waited(AsyncClient.shortest_path)
    analyze = _waited(AsyncClient.analyze)
    to_networkx = _waited(AsyncClient.to_networkx)
    from_networkx = _waited(AsyncClient.from_networkx)

    def V(
        self, *ids: str | Iterable[str], consistency: Consistency = "session", slo_ms: float | None = None
    ) -> Traversal:
        """Start a traversal at these ids or lists of ids. With no argument at all, it starts at every vertex."""
        return Traversal((self._client.V(*ids, consistency=consistency, slo_ms=slo_ms), self._wait))

    def scan_vertices(self) -> Iterator[Vertex]:
        """Every vertex, from its home. A scan is no snapshot: what changes or moves during it may be missed."""
        return self._iterate(self._client.scan_vertices())

    def scan_edges(self) -> Iterator[Edge]:
        return self._iterate(self._client.scan_edges())


def connect(
    store: str | os.PathLike[str],
    dc: str | None = None,
    *,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    session_token: str | None = None,
    tls: str | os.PathLike[str] | None = None,
) -> Client:
    """A session with a running store, as a client in `dc`.

    `store` is its folder, or `geolayer://HOST:PORT[,HOST:PORT...]` with a folder of certificates as `tls`. By default
    `dc` is the topology's first, or where the store spans regions, this machine's or the nearest.

    A call is retried for up to `timeout_s`, and then raises `Unavailable`. With a `session_token` it carries
    on the session that gave it.
    """
    connection, origin = open_connection(store, dc, timeout_s, session_token, tls)
    loop, stopping = asyncio.new_event_loop(), asyncio.Event()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(stopping.wait())

    async def make() -> AsyncClient:
        return AsyncClient(
            Session(connection.node(), connection.settings.config, origin, session_token), timeout_s, connection
        )

    def stop() -> None:
        loop.call_soon_threadsafe(stopping.set)
        thread.join()

    thread = threading.Thread(target=run, name="geolayer", daemon=True)
    thread.start()
    return Client(asyncio.run_coroutine_threadsafe(make(), loop).result(), loop, stop)
