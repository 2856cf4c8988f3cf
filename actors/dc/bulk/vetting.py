"""Unpacking a run. It may come from any writer, so it is checked as the client library would have."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import pyarrow as pa
from msgspec.msgpack import Decoder

from ....model.errors import InvalidInput
from ....model.items import MAX_ID_BYTES, pack_body, unpack_body
from ....model.packing import Batch, Column, batch_of, column_of, kernels, lengths, small_numbers
from ...messages.bulk import RUN_ITEMS, Run
from ...records import Key, pack
from ..state.site import Site

_read_run = Decoder(Run).decode


class Vetted(NamedTuple):
    """A run in Arrow's columns. As Python objects, a load would not fit the processor's caches."""

    items: Batch  # Of `key` and `body`; and for edges of `source`, `target`, `target_home` and the packed `label`.
    restricted: list[Key]  # By a residency rule at this home.
    everywhere: int  # The DCs that there were then.

    @property
    def keys(self) -> list[Key]:
        return self.items["key"].to_pylist()


def has_edges(items: Batch) -> bool:
    return "source" in items.schema.names


def vetted(site: Site, packed: bytes) -> Vetted:
    topology = site.config.topology
    try:
        keys, bodies, sources, targets, target_homes = _read_run(packed)
        columns = {"key": _checked(keys, "e" if sources else "v"), "body": column_of(bodies)}
        if sources:
            columns |= {"source": _checked(sources, "v"), "target": _checked(targets, "v")}
        if (
            not len(bodies) == len(keys) <= RUN_ITEMS
            or {len(sources), len(targets), len(target_homes)} not in ({0}, {len(keys)})
            or max(target_homes, default=0) >= len(topology.dcs)
        ):
            raise ValueError
        labels = {}
        for body in set(bodies):
            label, props = unpack_body(body)
            if pack_body(label, props) != body:
                raise ValueError
            if not topology.residency or topology.allowed(label, props, site.dc) == topology.everywhere:
                labels[body] = pack(label)
    except (ValueError, TypeError, RecursionError):
        raise InvalidInput("a run is malformed") from None
    if sources:
        columns["target_home"] = small_numbers(target_homes)
        columns["label"] = column_of(list(map(labels.get, bodies, repeat(b""))))
    restricted = (
        [key for key, body in zip(keys, bodies, strict=True) if body not in labels] if topology.residency else []
    )
    return Vetted(batch_of(columns), restricted, topology.everywhere)


def _checked(keys: Sequence[Key], kind: str) -> Column:
    column = column_of(keys)
    sizes, is_of_kind = lengths(column), kernels.starts_with(column.cast(pa.string()), kind)  # The cast wants UTF-8.
    if is_of_kind.false_count or not 1 < sizes.min() <= sizes.max() <= 1 + MAX_ID_BYTES:
        raise ValueError
    return column
