"""Traversals at their origin.

One that only reads runs here from start to end. One that writes runs at its client, whose session makes the writes,
and asks here for one round of reading at a time. Either way, all that it read counts as one pattern.
"""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from functools import lru_cache, partial
from typing import Any

from msgspec import convert

from ....model.errors import Error, InvalidInput, Unavailable
from ...messages.reads import Want
from ...messages.traversals import EndTraversal, Select, Traverse, Traversed
from ...net.deadline import Deadline
from ...records import Key, pack
from ...traversal.language.faults import Failed, TimeUp, Unsupported
from ...traversal.language.packing import pack_value, unpack_value
from ...traversal.language.values import Bytecode, keys_for
from ...traversal.program import Program
from ...traversal.results import results_of
from ...traversal.steps.graph import Graph, Selection
from ...traversal.steps.history import path_of
from ...traversal.steps.native import shortest_path
from ..state.site import Site
from .holdings import Holdings
from .locator import Locator
from .reads import Read, Reader
from .rounds import Rounds, select_at_home

MAX_SHAPE_BYTES = 2048  # Of the steps of a traversal that is kept ready for its next run.


class Traversals:
    """A DC's answers to traversals. `admit` lets a request wait, and `finish` counts a read as one pattern."""

    def __init__(
        self,
        site: Site,
        reader: Reader,
        holdings: Holdings,
        locator: Locator,
        admit: Callable[..., Coroutine[Any, Any, Any]],
        finish: Callable[[Read, Iterable[Key], float, float], None],
    ) -> None:
        self._site, self._finish = site, finish
        self._new_rounds = partial(Rounds, site, reader, locator)
        self._running: dict[asyncio.Task[Any] | None, str] = {}
        self._open: dict[str, tuple[Rounds, asyncio.TimerHandle]] = {}  # Those that run at their clients.
        self.handlers = [
            Traverse.answered_by(partial(admit, self._answer)),
            EndTraversal.answered_by(self._end),
            Select.answered_by(partial(select_at_home, site, holdings)),
        ]

    async def _answer(self, request: Traverse) -> Traversed:
        name, kind, *args = unpack_value(request.query)
        task = asyncio.current_task()
        self._running[task] = name
        try:
            if kind in _ROUNDS:
                rounds = self._resume(name, request)
                return Traversed(pack(await _ROUNDS[kind](rounds, *args)), rounds.newest, rounds.oldest)
            rounds = self._new_rounds(request.terms, Deadline(request.timeout_s))
            result = await _QUERIES[kind](self._site, rounds, *args)
            self._site.node.after_sending(partial(self._report, rounds))
            return Traversed(result, rounds.newest, rounds.oldest)
        except (TimeUp, Unsupported) as error:  # Only the public errors keep their kind on the way back.
            raise (Unavailable if isinstance(error, TimeUp) else InvalidInput)(str(error)) from None
        finally:
            del self._running[task]

    def _resume(self, name: str, request: Traverse) -> Rounds:
        if name not in self._open:
            if len(self._open) >= self._site.config.max_waiting:
                raise Unavailable(f"{self._site.node.address} is overloaded, with {len(self._open):,} traversals open")
            expiry = self._site.node.loop.call_later(request.timeout_s, self._open.pop, name, None)
            self._open[name] = self._new_rounds(request.terms, Deadline(request.timeout_s)), expiry
        rounds = self._open[name][0]
        rounds.read.terms, rounds.deadline = request.terms, Deadline(request.timeout_s)
        rounds.newest, rounds.oldest = {}, {}
        return rounds

    async def _end(self, request: EndTraversal) -> None:
        """A coroutine, so that it comes after the start of a query that arrived in the same frame."""
        for task, name in self._running.items():
            if task and name == request.name:
                task.cancel()
        if request.name in self._open:
            rounds, expiry = self._open.pop(request.name)
            expiry.cancel()
            self._report(rounds)

    def _report(self, rounds: Rounds) -> None:
        self._finish(rounds.read, rounds.read.records, rounds.started, rounds.modelled_ms)


async def _gremlin(site: Site, rounds: Rounds, bytecode: Bytecode, with_props: bool) -> bytes:
    """The results, or a fault that must keep its kind and must not be retried."""
    try:
        batch, run = await _reading(bytecode).run(Graph(rounds), rounds.deadline, site.node.world.random)
        return pack_value((None, await (await results_of(batch, run, with_props)).packed(run)))
    except (Failed, TimeUp) as fault:
        return pack_value((type(fault).__name__, str(fault)))


async def _native(site: Site, rounds: Rounds, bytecode: Bytecode, form: str) -> bytes:
    """A count, or keys, or each traverser's end or whole path with once each the records on them."""
    match bytecode.steps:
        case [["V", list(ids)], *rest] if not bytecode.sources and len(shape := pack_value(rest)) <= MAX_SHAPE_BYTES:
            program, starts = _prepared(shape, form == "paths"), keys_for(b"v", ids)
        case _:
            program, starts = _reading(bytecode, is_native=True, keeps_paths=form == "paths"), []
    batch, _ = await program.run(graph := Graph(rounds), rounds.deadline, site.node.world.random, starts)
    if form in ("count", "keys"):
        return pack(int(batch[0].value) if form == "count" else [each.value.key for each in batch])
    paths = [[item.key for item in path_of(each).items] if form == "paths" else [each.value.key] for each in batch]
    keys = dict.fromkeys(key for path in paths for key in path)
    await graph.load(keys)
    records = {key: record for key in keys if (record := graph.records[key]) and record.body}
    if len(records) < len(keys):
        paths = [path for path in paths if all(key in records for key in path)]
    return pack((paths, records))


async def _shortest_path(
    site: Site, rounds: Rounds, src: Key, dst: Key, outgoing: bool | None, labels: list[str], max_hops: int
) -> bytes:
    return pack(await shortest_path(Graph(rounds), src, dst, outgoing, tuple(labels), max_hops))


@lru_cache(256)
def _prepared(shape: bytes, keeps_paths: bool) -> Program:
    """An application asks the same few questions, each time from other vertices."""
    return _reading(Bytecode([["starts"], *unpack_value(shape)]), is_native=True, keeps_paths=keeps_paths)


def _reading(bytecode: Bytecode, **manner: bool) -> Program:
    program = Program(bytecode, **manner)
    if program.writes:
        raise Error("a traversal that writes runs at its client")
    return program


_QUERIES: dict[str, Callable[..., Coroutine[Any, Any, bytes]]] = {
    "gremlin": _gremlin,
    "native": _native,
    "shortest_path": _shortest_path,
}
_ROUNDS: dict[str, Callable[..., Coroutine[Any, Any, Any]]] = {
    "fetch": lambda rounds, keys, want: rounds.fetch(keys, convert(want, Want)),
    "select": lambda rounds, selection, after, most: rounds.select(Selection(*selection), tuple(after), most),
    "count": lambda rounds, selection: rounds.count(Selection(*selection)),
}
