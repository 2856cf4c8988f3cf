"""Running one traversal for a client.

One that only reads is sent to the origin DC. One that writes runs here, so that its writes are a session's like any
other: checked against the role, applied once however often they are retried, and seen by the session's later reads.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...actors.messages.reads import Page, Want
from ...actors.net.deadline import Deadline
from ...actors.records import Arc, Key, Op, Record, Write, id_of, is_vertex, unpack, vertex_key
from ...actors.traversal.language.faults import Failed, TimeUp
from ...actors.traversal.language.packing import unpack_value
from ...actors.traversal.language.values import NUMBERS, Bytecode, Long, describe
from ...actors.traversal.program import Program
from ...actors.traversal.results import Results, results_of
from ...actors.traversal.steps.graph import Graph, NewItem, Place, Selection
from ...model.errors import Conflict, InvalidInput
from ...model.items import MAX_TIMEOUT_S, Props, batched
from ..client.queries import Query
from ..client.session import Session
from ..client.translation import chosen_id, delete, done, edge_put, read_terms, update, vertex_put

DEFAULT_TIMEOUT_MS = 30_000
DEFAULT_BATCH_SIZE = 64
WRITE_BATCH_ITEMS, WRITE_BATCH_BYTES = 5_000, 4 * 2**20


class Options(NamedTuple):
    """What a request asks for with `g.with_()`, or in its own arguments."""

    terms: tuple[bool, float]
    timeout_s: float
    batch_size: int
    with_props: bool

    @classmethod
    def of(cls, given: Mapping[Any, Any]) -> "Options":
        timeout_ms = given.get("evaluationTimeout", given.get("scriptEvaluationTimeout", DEFAULT_TIMEOUT_MS))
        if type(timeout_ms) not in (int, Long, float) or not timeout_ms >= 0:
            raise InvalidInput(f"evaluationTimeout is {describe(timeout_ms)}; give milliseconds")
        batch_size = given.get("batchSize", DEFAULT_BATCH_SIZE)
        if type(batch_size) not in (int, Long) or batch_size < 1:
            raise InvalidInput(f"batchSize is {describe(batch_size)}; give a whole number above 0")
        consistency, slo_ms = given.get("consistency", "session"), given.get("slo_ms")
        if slo_ms is not None and (type(slo_ms) not in NUMBERS or not slo_ms >= 0):
            raise InvalidInput(f"slo_ms is {describe(slo_ms)}; give milliseconds")
        return cls(
            read_terms(
                consistency if type(consistency) is str else describe(consistency), slo_ms and float(min(slo_ms, 1e300))
            ),
            min(timeout_ms or 1000 * MAX_TIMEOUT_S, 1000 * MAX_TIMEOUT_S) / 1000,  # 0 asks for no limit.
            batch_size,
            given.get("materializeProperties") != "tokens",
        )


async def execute(
    session: Session, bytecode: Bytecode, program: Program, options: Options, deadline: Deadline
) -> Results:
    strong, slo_ms = options.terms
    query = Query(session, (strong or program.upserts, slo_ms))
    if not program.writes:
        fault, answer = unpack_value(
            await query.ask("gremlin", bytecode, options.with_props, timeout_s=deadline.left_s)
        )
        if fault:
            raise (Failed if fault == Failed.__name__ else TimeUp)(answer)
        return Results.unpacked(*answer)
    store = _Store(session, query, deadline)
    try:
        batch, run = await program.run(Graph(store, store), deadline, session.node.world.random)
        return await results_of(batch, run, options.with_props)
    finally:
        if store.has_read:
            query.end()


class _Store:
    """The engine's `Source` and `Sink`, through a session."""

    def __init__(self, session: Session, query: Query, deadline: Deadline) -> None:
        self.has_read = False
        self._session, self._query, self._deadline = session, query, deadline
        self._homes: dict[Key, int] = {}  # A new edge's id names its source's home.

    async def fetch(self, keys: list[Key], want: Want) -> tuple[Mapping[Key, Record | None], Mapping[Key, Page]]:
        records, sent = await self._round("fetch", keys, want)
        pages = {key: Page(list(map(Arc._make, arcs)), rest) for key, (arcs, rest) in sent.items()}
        return self._records(records), pages

    async def select(self, selection: Selection, after: Place, most: int) -> dict[Key, Record]:
        return self._records(await self._round("select", selection, after, most))

    def _records(self, sent: Mapping[Key, Any]) -> dict[Key, Any]:
        records = {key: fields and Record(*fields) for key, fields in sent.items()}
        self._homes.update((key, record.home) for key, record in records.items() if record)
        return records

    async def count(self, selection: Selection) -> int:
        return await self._round("count", selection)

    async def _round(self, kind: str, *args: Any) -> Any:
        self.has_read = True
        return unpack(await self._query.ask(kind, *args, timeout_s=self._deadline.left_s))

    async def create(self, items: Sequence[NewItem]) -> list[Key]:
        writes = list(map(self._creation, items))
        await self._write(writes)
        return [write.key for write in writes]

    def _creation(self, item: NewItem) -> Write:
        session, (id, label, props, ends) = self._session, item
        if ends:
            id = id or chosen_id(session, self._homes.get(ends[0], session.dc))
            write = edge_put(session, Op.PUT, id, id_of(ends[0]), id_of(ends[1]), label, props)
        else:
            write = vertex_put(session, Op.PUT, id or "new", label, props, None)
            write = write._replace(key=vertex_key(id or chosen_id(session, write.home)))
        return write._replace(expect=0)

    async def update(self, changes: Mapping[Key, Props]) -> None:
        def write(key: Key, change: Props) -> Write:
            kept = {name: value for name, value in change.items() if value is not None}
            return update(self._session, key, kept, [name for name in change if name not in kept])

        await self._write([write(key, change) for key, change in changes.items()])

    async def delete(self, keys: Sequence[Key]) -> None:
        await self._write([delete(self._session, key) for key in keys])

    async def _write(self, writes: list[Write]) -> None:
        for batch in batched(writes, lambda write: len(write.body or b""), WRITE_BATCH_ITEMS, WRITE_BATCH_BYTES):
            for write, outcome in zip(batch, await self._session.write(batch, self._deadline.left_s), strict=True):
                try:
                    self._homes[write.key] = done(outcome).home
                except Conflict:  # Only a creation has a condition.
                    kind = "Vertex" if is_vertex(write.key) else "Edge"
                    raise Conflict(f"{kind} with id already exists: {id_of(write.key)!r}; choose another id") from None
