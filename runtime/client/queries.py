"""A client's traversals on their way to the origin, and their results on the way back."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, islice
from typing import Any

from ...actors.messages.traversals import EndTraversal
from ...actors.records import as_record, id_of, is_vertex, unpack, vertex_key
from ...actors.traversal.language.calls import Instruction
from ...actors.traversal.language.packing import pack_value
from ...actors.traversal.language.values import Bytecode
from ...model.errors import Error, InvalidInput, unknown
from ...model.items import MAX_READ_ITEMS, check_id, check_ids
from .session import Session
from .translation import as_edge, as_vertex, read_terms
from .traversal import MAX_HOPS, AsyncTraversal, texts, whole_number

END_TIMEOUT_S = 2

_DIRECTIONS = {"out": True, "in": False, "both": None}
_numbers = count()


class Query:
    """One traversal's requests to its origin. A caller that is cancelled stops the work there too."""

    def __init__(self, session: Session, terms: tuple[bool, float]) -> None:
        self._session, self._terms = session, terms
        self._name = f"{session.node.address}/{next(_numbers):012x}"

    async def ask(self, kind: str, *args: Any, timeout_s: float) -> bytes:
        try:
            return await self._session.traverse(pack_value((self._name, kind, *args)), *self._terms, timeout_s)
        except asyncio.CancelledError:
            self.end()
            raise

    def end(self) -> None:
        async def tell() -> None:
            with suppress(Error):
                await self._session.request(lambda _: EndTraversal(self._name), END_TIMEOUT_S)

        self._session.node.spawn(tell())


class Queries:
    def __init__(self, session: Callable[[], Session], timeout_s: float) -> None:
        self._open, self._timeout_s = session, timeout_s

    def start(self, given: Sequence[str | Iterable[str]], consistency: str, slo_ms: float | None) -> AsyncTraversal:
        """Each of `given` is an id or a collection of them. With none at all, it starts at every vertex."""
        listed = ([each] if isinstance(each, str | bytes) or not isinstance(each, Iterable) else each for each in given)
        ids = list(islice((id for each in listed for id in each), MAX_READ_ITEMS + 1))
        if len(ids) > MAX_READ_ITEMS:
            raise InvalidInput(f"a traversal starts from at most {MAX_READ_ITEMS:,} vertices")
        check_ids(ids)
        start = ["V", list(map(str.__str__, ids))] if given else ["V"]
        return AsyncTraversal(partial(self._traverse, start, read_terms(consistency, slo_ms)))

    async def shortest_path(
        self, src: str, dst: str, labels: Sequence[str], direction: str, max_hops: int, consistency: str
    ) -> list[str] | None:
        if direction not in _DIRECTIONS:
            raise InvalidInput(unknown("direction", direction, _DIRECTIONS))
        way = _DIRECTIONS[direction], texts("label", labels), whole_number("max_hops", max_hops, MAX_HOPS)
        ends = vertex_key(check_id(src)), vertex_key(check_id(dst))
        path = await self._ask(read_terms(consistency, None), "shortest_path", *ends, *way)
        return path and list(map(id_of, path))

    async def _traverse(
        self, start: Instruction, terms: tuple[bool, float], steps: Sequence[Instruction], form: str
    ) -> Any:
        bytecode = Bytecode([start, *steps, *([["count"]] if form == "count" else [])])
        answer = await self._ask(terms, "native", bytecode, form)
        if form in ("count", "keys"):
            return answer
        paths, records = answer
        names = self._open().config.topology.names
        items = {
            key: (as_vertex if is_vertex(key) else as_edge)(id_of(key), as_record(fields), names)
            for key, fields in records.items()
        }
        return [tuple(map(items.__getitem__, path)) for path in paths]

    async def _ask(self, terms: tuple[bool, float], kind: str, *args: Any) -> Any:
        return unpack(await Query(self._open(), terms).ask(kind, *args, timeout_s=self._timeout_s))
