"""Unpacking a run. It may come from any writer, so it is checked as the client library would have."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.msgpack import Decoder

from ....model.errors import InvalidInput
from ....model.items import MAX_ID_BYTES, pack_body, unpack_body
from ....model.packing import (
    Batch,
    Column,
    batch_of,
    column_of,
    end_to_end,
    lengths,
    number_column,
    unflattened,
)
from ...messages.bulk import MAX_BODY_BYTES, NO_VALUES, RUN_ITEMS, Flat, Run
from ...records import Key, pack
from ..state.site import Site

_read_run = Decoder(Run).decode


class Vetted(NamedTuple):
    """A run in Arrow's columns. As Python objects, a load would not fit the processor's caches."""

    items: Batch  # Of `key` and `body`; and for edges of `source`, `target`, `target_home` and the packed `label`.
    restricted: list[Key]  # By a residency rule at this home.
    everywhere: int  # The DCs that there were then.

    @property
    def body_bytes(self) -> int:
        return len(end_to_end(self.items["body"]))

    @property
    def keys(self) -> list[Key]:
        return self.items["key"].to_pylist()


def has_edges(items: Batch) -> bool:
    return "source" in items.schema.names


def vetted(site: Site, packed: bytes, room_bytes: int) -> Vetted:
    """`room_bytes` is for its bodies, which may be a thousand times what was sent."""
    topology = site.config.topology
    try:
        run = _read_run(packed)
        body_of, is_edges = np.frombuffer(run.body_of, "<u2"), run.sources != NO_VALUES
        columns = {"key": _checked(run.keys, b"e" if is_edges else b"v")}
        if is_edges or run.targets != NO_VALUES or run.target_homes:
            columns["source"], columns["target"] = _checked(run.sources, b"v"), _checked(run.targets, b"v")
            columns["target_home"] = number_column(homes := np.frombuffer(run.target_homes, np.uint8))
            if homes.max() >= len(topology.dcs):
                raise ValueError
        if set(map(len, columns.values())) != {len(body_of)} or not (
            body_of.max() < len(run.bodies) <= len(body_of) <= RUN_ITEMS
        ):
            raise ValueError
        labels, is_restricted = [], []
        for body in run.bodies:
            label, props = unpack_body(body)
            if pack_body(label, props) != body:
                raise ValueError
            labels.append(pack(label))
            is_restricted.append(topology.allowed(label, props, site.dc) != topology.everywhere)
    except (ValueError, TypeError, RecursionError):
        raise InvalidInput("a run is malformed") from None
    bodies, which = column_of(run.bodies), number_column(body_of)
    if lengths(bodies)[body_of].sum() > room_bytes:
        raise InvalidInput(f"a load's items may have {MAX_BODY_BYTES:,} bytes of properties in all")
    columns["body"] = bodies.take(which)
    if is_edges:
        columns["label"] = column_of(labels).take(which)
    restricted = np.flatnonzero(np.array(is_restricted)[body_of]) if any(is_restricted) else None
    keys = [] if restricted is None else columns["key"].take(number_column(restricted)).to_pylist()
    return Vetted(batch_of(columns), keys, topology.everywhere)


def _checked(keys: Flat, kind: bytes) -> Column:
    column = unflattened(keys)
    sizes = lengths(column)
    if not 1 < sizes.min() <= sizes.max() <= 1 + MAX_ID_BYTES:
        raise ValueError
    column.view(pa.string()).validate(full=True)  # As UTF-8.
    if (np.frombuffer(end_to_end(column), np.uint8)[sizes.cumsum() - sizes] != ord(kind)).any():
        raise ValueError
    return column
