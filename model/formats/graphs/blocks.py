"""Edges by column, many thousands at a time: as a file has them, and as they are to be stored."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InvalidInput
from ...graph import Bools
from ...items import Edge, batched, pack_body, unpack_body
from ...packing import Column, Numbers
from .source import EdgeRow, Irregular, Source

BLOCK_ROWS, BLOCK_BYTES = 2**15, 2**23


class Edges(NamedTuple):
    """Their ends are vertices' numbers."""

    ids: Column
    src: Numbers
    dst: Numbers
    bodies: Column

    @property
    def size(self) -> int:
        return len(self.src)

    def take(self, rows: Numbers | Bools) -> "Edges":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Edges(self.ids.take(rows), self.src[rows], self.dst[rows], self.bodies.take(rows))

    def one_by_one(self, vertex_ids: Sequence[str]) -> Iterator[Edge]:
        columns = self.ids.to_pylist(), self.src.tolist(), self.dst.tolist(), self.bodies.to_pylist()
        for edge, src, dst, body in zip(*columns, strict=True):
            yield Edge(edge, vertex_ids[int(src)], vertex_ids[int(dst)], *unpack_body(body))


def concatenated(parts: Sequence[Edges]) -> Edges:
    ids, src, dst, bodies = zip(*parts, strict=True)
    return Edges(pa.concat_arrays(ids), np.concatenate(src), np.concatenate(dst), pa.concat_arrays(bodies))


def ids_and_bodies(source: Source[EdgeRow], default_label: str) -> Iterator[tuple[Column, Column]]:
    """Of all a source's rows: by column as far as it can be read so, and then row by row."""
    done = 0
    if source.blocks:
        with suppress(Irregular):
            for block in source.blocks(default_label):
                yield block.ids, block.bodies
                done += len(block.bodies)
            return

    def id_and_body(row: EdgeRow) -> tuple[str | None, bytes]:
        try:
            return row.id, pack_body(row.label or default_label, row.props)
        except InvalidInput as error:
            raise source.refusal(row.line, error) from None

    rows = map(id_and_body, islice(source.rows(), done, None))
    for some in batched(rows, lambda row: len(row[1]), BLOCK_ROWS, BLOCK_BYTES):
        ids, bodies = zip(*some, strict=True)
        yield pa.array(ids, pa.string()), pa.array(bodies, pa.binary())
