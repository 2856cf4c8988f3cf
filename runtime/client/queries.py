"""A client's traversals on their way to the origin, and their results on the way back."""

from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import Any

from ...actors.dc.traversal import MAX_HOPS, Step
from ...actors.records import Key, Record, id_of, is_vertex, pack, unpack, vertex_key
from ...model.errors import InvalidInput, unknown
from ...model.items import check_id
from .session import Session
from .translation import MAX_READ_ITEMS, as_edge, as_vertex, read_terms
from .traversal import AsyncTraversal, texts, whole_number

_DIRECTIONS = {"out": True, "in": False, "both": None}


class Queries:
    def __init__(
        self,
        session: Callable[[], Session],
        scan: Callable[[bytes], AsyncIterator[tuple[Key, Record]]],
        timeout_s: float,
    ) -> None:
        self._open, self._scan, self._timeout_s = session, scan, timeout_s

    def start(self, ids: Sequence[str], consistency: str, slo_ms: float | None) -> AsyncTraversal:
        if len(ids) > MAX_READ_ITEMS:
            raise InvalidInput(f"a traversal starts from at most {MAX_READ_ITEMS:,} vertices")
        start = [vertex_key(check_id(id)) for id in ids]
        return AsyncTraversal(partial(self._traverse, start or None, read_terms(consistency, slo_ms)))

    async def shortest_path(
        self, src: str, dst: str, labels: Sequence[str], direction: str, max_hops: int, consistency: str
    ) -> list[str] | None:
        if direction not in _DIRECTIONS:
            raise InvalidInput(unknown("direction", direction, _DIRECTIONS))
        way = _DIRECTIONS[direction], texts("label", labels), whole_number("max_hops", max_hops, MAX_HOPS)
        result = "shortest_path", vertex_key(check_id(dst)), *way
        path = await self._traverse([vertex_key(check_id(src))], read_terms(consistency, None), (), result)
        return path and list(map(id_of, path))

    async def _traverse(
        self, start: list[Key] | None, terms: tuple[bool, float], steps: Sequence[Step], result: Step
    ) -> Any:
        if start is None:
            start = []
            async for key, _ in self._scan(b"v"):
                start.append(key)
                if len(start) > MAX_READ_ITEMS:
                    raise InvalidInput(f"V() needs ids in a graph of more than {MAX_READ_ITEMS:,} vertices")
        answer = unpack(await self._open().traverse(pack((start, steps, result)), *terms, self._timeout_s))
        if result[0] != "items":
            return answer
        paths, records = answer
        items = {
            key: (as_vertex if is_vertex(key) else as_edge)(
                id_of(key), Record._make(fields), self._open().config.topology.names
            )
            for key, fields in records.items()
        }
        return [tuple(map(items.__getitem__, path)) for path in paths]
