"""Writing a backup's items: in bulk if they are many, and what bulk leaves over by `put_many`."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from ...model.formats.graphs.blocks import BLOCK_BYTES, BLOCK_ROWS, Edges, concatenated
from ...model.items import Vertex, batched, unpack_body
from ...model.packing import Numbers
from ..client.async_client import AsyncClient
from ..client.session import Session
from ..transfer import writing
from ..transfer.loading import send
from ..transfer.runs import Ends, Shares, vertex_shares
from .archive import Row

PUT_ITEMS, PUT_BYTES = 50_000, 2**25
BULK_EDGES = 1_000_000


class Filler:
    """An item that is there already is left as it is."""

    def __init__(self, session: Session, item_count: int, report: Callable[[str, float], None]) -> None:
        """`report` is told the step, and the share that has been written."""
        self._session, self._client, self._report = session, AsyncClient(session), report
        self._item_count, self._written = item_count, 0
        self._in_bulk = item_count >= writing.BULK_ITEMS
        self._numbers: dict[str, int] = {}
        self._homes = bytearray()  # By number.

    async def put_vertices(self, rows: Iterable[Row], home_of: Callable[[Row], str]) -> None:
        topology = self._session.config.topology
        for some in batched(rows, lambda row: len(row.body), PUT_ITEMS, PUT_BYTES):
            ids, homes = [row.id for row in some], [topology.index(home_of(row)) for row in some]
            self._numbers.update(zip(ids, range(len(self._homes), len(self._homes) + len(ids)), strict=True))
            self._homes += bytes(homes)
            shares = vertex_shares(ids, [row.body for row in some], np.array(homes)) if self._in_bulk else {}
            left = (some[at] for at in await self._load("vertices", len(some), shares))
            vertices = [Vertex(row.id, *unpack_body(row.body), home_of(row)) for row in left]
            await self._client.put_many(vertices, overwrite=False)

    async def put_edges(self, rows: Iterable[Row]) -> None:
        """Their ends have been put."""
        ids, blocks = list(self._numbers), self._blocks(rows)
        ends = Ends(pa.array(ids, pa.string()), np.frombuffer(self._homes, np.uint8)) if self._in_bulk else None
        while parts := writing.enough(blocks, BULK_EDGES):
            edges = concatenated(parts)
            left = await self._load("edges", edges.size, ends.shares(edges) if ends else {})
            for start in range(0, len(left), PUT_ITEMS):
                some = edges.take(left[start : start + PUT_ITEMS])
                await self._client.put_many(edges=list(some.one_by_one(ids)), overwrite=False)

    def _blocks(self, rows: Iterable[Row]) -> Iterator[Edges]:
        numbers = self._numbers
        for some in batched(rows, lambda row: len(row.body), BLOCK_ROWS, BLOCK_BYTES):
            src, dst = np.array([(numbers[row.src], numbers[row.dst]) for row in some], np.int32).T
            ids, bodies = [row.id for row in some], [row.body for row in some]
            yield Edges(pa.array(ids, pa.string()), src, dst, pa.array(bodies, pa.binary()))

    async def _load(self, kind: str, count: int, shares: Shares) -> Numbers:
        """Returns the places of those that are still to be put."""
        self._report(f"writing {kind}", self._written / self._item_count)
        self._written += count
        return await send(self._session, shares) if shares else np.arange(count)
