"""The async client. The sync one, in `sync_client`, makes the same calls and waits for them."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable, Generator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from ...actors.messages.reads import Hello
from ...actors.messages.writes import GuessHome
from ...actors.net.deadline import gather
from ...actors.net.operator import Operator
from ...actors.records import Key, Op, Record, Write, edge_key, id_of, vertex_key
from ...model.errors import Error, InvalidInput, Unavailable
from ...model.items import MAX_READ_ITEMS, MAX_TIMEOUT_S, Edge, Vertex, batched, check_id, plain_body, thawed
from ...model.progress import Progress
from ...model.topology import Topology
from ..connection import Connection
from ..remote import is_url
from ..settings import read_settings
from .floors import Floors
from .queries import Queries
from .session import Session, store_mark
from .translation import (
    Done,
    as_edge,
    as_vertex,
    chosen_id,
    delete,
    distinct_ids,
    done,
    edge_put,
    live_dc,
    read_terms,
    update,
    vertex_put,
)
from .traversal import MAX_HOPS, AsyncTraversal
from .waiting import Borrowed

if TYPE_CHECKING:
    from networkx import Graph, MultiDiGraph

    from ...actors.analytics.analysis import Analysis

Consistency = Literal["session", "strong"]
Folder = str | os.PathLike[str]


DEFAULT_TIMEOUT_S = 30.0
BATCH_ITEMS, BATCH_BYTES, BATCHES_AT_ONCE = 12_500, 4 * 2**20, 8


@dataclass(frozen=True, slots=True)
class ReadResult:
    """Items that do not exist are left out of `vertices` and `edges`."""

    vertices: dict[str, Vertex]
    edges: dict[str, Edge]
    served_by: tuple[str, ...]  # The DCs that answered.
    latency_ms: float
    layer: int  # The highest layer of the tree that was asked; 0 if the origin knew where everything was.
    vertex_routes: dict[str, str]  # The DC that answered for each id.
    edge_routes: dict[str, str]


_ReadResult = thawed(ReadResult)


class AsyncClient:
    """One session at one DC. It may be used by many tasks of one event loop at once."""

    def __init__(
        self,
        session: Session,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        connection: Connection | None = None,
    ) -> None:
        self._connection = connection
        self._session = session
        self._timeout_s = timeout_s
        self._queries = Queries(self._open, timeout_s)
        self._closed = False

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._session.node.close()
            if self._connection:
                await asyncio.to_thread(self._connection.close)

    @property
    def dc(self) -> str:
        """The DC that serves this client: its own, or while that is lost, the nearest member."""
        return self._names[self._session.origin]

    @property
    def topology(self) -> Topology:
        return self._session.config.topology

    @property
    def _names(self) -> tuple[str, ...]:
        return self._session.config.topology.names

    def session_token(self) -> str:
        """Text for a cookie. A client that connects with it, in any process and DC, sees all that this one has."""
        return self._open().token()

    # Reading.

    async def vertex(
        self, id: str, *, consistency: Consistency = "session", slo_ms: float | None = None
    ) -> Vertex | None:
        return (await self.read(vertices=[id], consistency=consistency, slo_ms=slo_ms)).vertices.get(id)

    async def edge(self, id: str, *, consistency: Consistency = "session", slo_ms: float | None = None) -> Edge | None:
        return (await self.read(edges=[id], consistency=consistency, slo_ms=slo_ms)).edges.get(id)

    async def read(
        self,
        vertices: Iterable[str] = (),
        edges: Iterable[str] = (),
        *,
        slo_ms: float | None = None,
        consistency: Consistency = "session",
    ) -> ReadResult:
        """Read a pattern. `slo_ms` guides routing and placement; a slower read still gets its answer."""
        started = time.perf_counter()
        vertex_ids, edge_ids = distinct_ids(vertices), distinct_ids(edges)
        if len(vertex_ids) + len(edge_ids) > MAX_READ_ITEMS:
            raise InvalidInput(f"a read takes at most {MAX_READ_ITEMS:,} ids; split it")
        keys = [b"v" + id.encode() for id in vertex_ids] + [b"e" + id.encode() for id in edge_ids]
        strong, slo_ms = read_terms(consistency, slo_ms)
        session = self._open()
        records, dcs, layer = await session.read(keys, strong, slo_ms, self._timeout_s) if keys else ([], [], 0)
        names, made = session.config.topology.names, _ReadResult()  # The answer may have told of a new DC.
        made.vertices, made.edges, made.vertex_routes, made.edge_routes, at = {}, {}, {}, {}, 0
        for ids, as_item, found, routes in (
            (vertex_ids, as_vertex, made.vertices, made.vertex_routes),
            (edge_ids, as_edge, made.edges, made.edge_routes),
        ):
            for id in ids:
                record, routes[id], at = records[at], names[dcs[at]], at + 1
                if record and record.body:
                    found[id] = as_item(id, record, names)
        made.served_by, made.layer = tuple([names[dc] for dc in dict.fromkeys(dcs)]), layer
        made.latency_ms, made.__class__ = (time.perf_counter() - started) * 1e3, ReadResult
        return made

    def V(
        self, *ids: str | Iterable[str], consistency: Consistency = "session", slo_ms: float | None = None
    ) -> AsyncTraversal:
        """Start a traversal at these ids or lists of ids. With no argument at all, it starts at every vertex."""
        return self._queries.start(ids, consistency, slo_ms)

    async def shortest_path(
        self,
        src: str,
        dst: str,
        *labels: str,
        direction: Literal["out", "in", "both"] = "out",
        max_hops: int = MAX_HOPS,
        consistency: Consistency = "session",
    ) -> list[str] | None:
        """The vertices of a path with the fewest edges, of these labels if any are given; None if there is none."""
        return await self._queries.shortest_path(src, dst, labels, direction, max_hops, consistency)

    async def analyze(
        self,
        algorithm: str,
        *,
        source: str | None = None,
        iterations: int | None = None,
        layout: str = "best",
        label: str | None = None,
        edge_label: str | None = None,
        weight: str | None = None,
        dry_run: bool = False,
        progress: Progress | None = None,
    ) -> "Analysis":
        """Run pagerank, sssp, bfs, wcc, hits, lpa or kcore on a snapshot, in the DCs that `layout` chooses."""
        await asyncio.to_thread(import_module, ".crews", __package__)  # Or this client's other requests would wait.
        from ...actors.analytics.driver import analyze
        from ...actors.analytics.job import Job
        from .crews import crew_of

        job = Job(algorithm, source, iterations, layout, label, edge_label, weight, dry_run)
        if self._connection is None:
            raise Error("analyze needs a client from `connect` or `connect_async`")
        crew = await asyncio.to_thread(crew_of, self._connection)
        operator = Operator(self._open().node, self._session.config)
        return await analyze(operator, crew, job, progress)

    async def to_networkx(self, label_attr: str = "label", home_attr: str = "dc") -> "MultiDiGraph":
        """The whole graph, with each edge under its id as key, and labels and homes as attributes."""
        from ..transfer.networkx import to_networkx

        return await self._in_a_thread(to_networkx, label_attr, home_attr)

    async def scan_vertices(self) -> AsyncIterator[Vertex]:
        """Every vertex, from its home. A scan is no snapshot: what changes or moves during it may be missed."""
        async for key, record in self._scan(b"v"):
            yield as_vertex(id_of(key), record, self._names)

    async def scan_edges(self) -> AsyncIterator[Edge]:
        async for key, record in self._scan(b"e"):
            yield as_edge(id_of(key), record, self._names)

    # Writing. With `if_version`, a write raises `Conflict` unless the item has that version, or with 0, is absent.

    async def add_vertex(
        self, label: str | None = "", props: Mapping[str, Any] | None = None, *, home: str | None = None
    ) -> Vertex:
        """Create a vertex under an id of the store's choosing, for which no other DC has to be asked."""
        await self._learn_of([home])
        write = vertex_put(self._open(), Op.PUT, "new", label, props, home)
        id = chosen_id(self._session, write.home)
        version, dc, _ = await self._write(write._replace(key=vertex_key(id)), None)
        return Vertex(id, *plain_body(label, props), self._names[dc], version)

    async def add_edge(
        self, src: str, dst: str, label: str | None = "", props: Mapping[str, Any] | None = None
    ) -> Edge:
        """Create an edge between two vertices that exist, under an id of the store's choosing."""
        home = await self._open().request(partial(GuessHome, vertex_key(check_id(src))), self._timeout_s)
        return await self.put_edge(chosen_id(self._session, home), src, dst, label, props)

    async def put_vertex(
        self,
        id: str,
        label: str | None = "",
        props: Mapping[str, Any] | None = None,
        *,
        home: str | None = None,
        if_version: int | None = None,
    ) -> Vertex:
        """Create a vertex, or replace its label and properties. A vertex that exists keeps its home and its edges."""
        await self._learn_of([home])
        write = vertex_put(self._session, Op.PUT, id, label, props, home)
        version, dc, _ = await self._write(write, if_version)
        return Vertex(id, *plain_body(label, props), self._names[dc], version)

    async def put_edge(
        self,
        id: str,
        src: str,
        dst: str,
        label: str | None = "",
        props: Mapping[str, Any] | None = None,
        *,
        if_version: int | None = None,
    ) -> Edge:
        """Create an edge between two vertices that exist, or replace its label and properties."""
        version, dc, _ = await self._write(edge_put(self._session, Op.PUT, id, src, dst, label, props), if_version)
        return Edge(id, src, dst, *plain_body(label, props), self._names[dc], version)

    async def update_vertex(
        self,
        id: str,
        props: Mapping[str, Any] | None = None,
        *,
        remove: Iterable[str] = (),
        if_version: int | None = None,
    ) -> int:
        """Set some properties and remove others, leaving the rest. Returns the new version."""
        return (await self._write(update(self._session, vertex_key(check_id(id)), props, remove), if_version)).version

    async def update_edge(
        self,
        id: str,
        props: Mapping[str, Any] | None = None,
        *,
        remove: Iterable[str] = (),
        if_version: int | None = None,
    ) -> int:
        return (await self._write(update(self._session, edge_key(check_id(id)), props, remove), if_version)).version

    async def delete_vertex(self, id: str, *, if_version: int | None = None) -> bool:
        """Delete a vertex and its edges in both directions. Returns whether it existed."""
        return (await self._write(delete(self._session, vertex_key(check_id(id))), if_version)).existed

    async def delete_edge(self, id: str, *, if_version: int | None = None) -> bool:
        return (await self._write(delete(self._session, edge_key(check_id(id))), if_version)).existed

    async def put_many(
        self, vertices: Iterable[Vertex] = (), edges: Iterable[Edge] = (), *, overwrite: bool = True
    ) -> None:
        """Put vertices and then edges, in batches. This is no transaction: if one is refused, others may be stored.

        With `overwrite=False`, items that exist are left as they are. Bulk writes do not count as heat.
        """
        op, vertices = Op.PUT if overwrite else Op.INSERT, list(vertices)
        await self._learn_of(vertex.home for vertex in vertices)
        vertex_writes = [vertex_put(self._session, op, v.id, v.label, v.props, v.home) for v in vertices]
        edge_writes = [edge_put(self._session, op, e.id, e.src, e.dst, e.label, e.props) for e in edges]

        async def send(batches: Iterator[list[Write]]) -> None:
            for batch in batches:
                for outcome in await self._open().write(batch, max(self._timeout_s, 120), is_heat=False):
                    done(outcome)

        for writes in (vertex_writes, edge_writes):
            # Batches overtake one another, so of two puts of one id, only the one that would have won is sent.
            winners = {write.key: write for write in (writes if overwrite else reversed(writes))}
            batches = batched(winners.values(), lambda write: len(write.body or b""), BATCH_ITEMS, BATCH_BYTES)
            await gather(*(send(batches) for _ in range(BATCHES_AT_ONCE)))

    async def from_networkx(self, graph: "Graph", label_attr: str = "label", home_attr: str = "dc") -> None:
        """Import a graph. Nodes become `str(node)`, and an undirected edge goes both ways."""
        from ..transfer.networkx import from_networkx

        await self._in_a_thread(from_networkx, graph, label_attr, home_attr)

    async def _in_a_thread(self, work: Callable[..., Any], *args: Any) -> Any:
        """Run a function of the sync client, which would block the event loop, on this session."""
        return await asyncio.to_thread(work, Borrowed(self), *args)

    def _open(self) -> Session:
        if self._closed:
            raise Error("this client is closed")
        return self._session

    async def _learn_of(self, dcs: Iterable[str | None]) -> None:
        """A DC may have been added since this client last heard from the store."""
        known = None, *self._names
        if any(dc not in known for dc in dcs):
            await self._open().request(lambda _: Hello(), self._timeout_s)

    async def _write(self, write: Write, if_version: int | None) -> Done:
        if if_version is not None and (type(if_version) is not int or not 0 <= if_version < 2**63):
            raise InvalidInput(
                f"if_version is {if_version!r}; give an item's version, or 0 for one that must not exist"
            )
        (outcome,) = await self._open().write([write._replace(expect=if_version)], self._timeout_s)
        return done(outcome)

    async def _scan(self, prefix: bytes) -> AsyncIterator[tuple[Key, Record]]:
        operator = Operator(self._open().node, self._session.config)
        for dc in await operator.homes():
            async for page in operator.scan(dc, prefix, whole=True):
                self._session.saw({key: record.stamp for key, record, _ in page})
                for key, record, _ in page:
                    yield key, record


class _Connecting:
    """What `connect_async` returns: await it for a client, or use it in `async with`."""

    def __init__(self, store: Folder, dc: str | None, timeout_s: float, token: str | None, tls: Folder | None) -> None:
        self._arguments = store, dc, timeout_s, token, tls

    def __await__(self) -> Generator[Any, None, AsyncClient]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> AsyncClient:
        _, _, timeout_s, token, _ = self._arguments
        connection, origin = await asyncio.to_thread(open_connection, *self._arguments)
        self._client = AsyncClient(
            Session(connection.node(), connection.settings.config, origin, token), timeout_s, connection
        )
        return self._client

    async def __aexit__(self, *exception: object) -> None:
        await self._client.close()


def connect_async(
    store: str | os.PathLike[str],
    dc: str | None = None,
    *,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    session_token: str | None = None,
    tls: str | os.PathLike[str] | None = None,
) -> _Connecting:
    """As `connect`, with each call awaited."""
    return _Connecting(store, dc, timeout_s, session_token, tls)


@asynccontextmanager
async def connected_session(store: Folder, dc: str | None, tls: Folder | None) -> AsyncIterator[Session]:
    """For a server that speaks to the store on behalf of its own clients."""
    connection, origin = await asyncio.to_thread(open_connection, store, dc, DEFAULT_TIMEOUT_S, None, tls)
    session = Session(connection.node(), connection.settings.config, origin)
    async with AsyncClient(session, DEFAULT_TIMEOUT_S, connection):
        yield session


def open_connection(
    store: Folder, dc: str | None, timeout_s: float, token: str | None, tls: Folder | None
) -> tuple[Connection, int]:
    if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= MAX_TIMEOUT_S:
        raise InvalidInput(f"timeout_s is {timeout_s!r}; it must be above 0 and at most {MAX_TIMEOUT_S}")
    remote = Connection(store, tls) if is_url(store) else None  # It holds nothing that needs closing.
    settings = remote.settings if remote else read_settings(store)
    if not settings.is_founded:
        raise Unavailable(f"{store} has yet to meet the other DCs; `geolayer status {store}` says which it waits for")
    config = settings.config
    if token is not None:
        Floors.from_token(token, store_mark(config))  # For its checks.
    origin = None if dc is None else live_dc(config.topology, config.lost, dc)
    connection = remote or Connection(store, tls)
    return connection, connection.default_dc() if origin is None else origin
