"""All that the root knows, in one message: the skeleton, where its copies are, and the latest requests."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.graph import Ids
from ...model.trace import Trace
from ...policies.view import View
from ..messages.tree import Flush, TakeSnapshot
from ..net.deadline import Deadline
from ..net.operator import Operator
from ..records import Key, id_of
from .directory import Columns, Directory
from .planner import view_of
from .window import Window, only_requests

_TRACE_COLUMNS = ("t", "origin", "is_write", "slo_ms", "offsets", "items")


@dataclass(frozen=True, eq=False)
class RootSnapshot:
    view: View
    keys: list[Key]  # By item.

    @property
    def ids(self) -> Ids:
        ids, count = list(map(id_of, self.keys)), self.view.graph.vertex_count
        return Ids(ids[:count], ids[count:])


def pack_root_snapshot(directory: Directory, window: Window) -> tuple[list[Key], list[tuple[str, bytes]]]:
    trace = window.trace()
    arrays = [*directory.snapshot(), *(getattr(trace, name) for name in _TRACE_COLUMNS)]
    return list(directory.keys), [(array.dtype.str, array.tobytes()) for array in arrays]


async def take_root_snapshot(operator: Operator, timeout_s: float = 120) -> RootSnapshot:
    """It has every change and request that was answered before this call."""
    config, deadline = operator.config, Deadline(timeout_s)
    for node in reversed(list(config.tree.walk())[1:]):  # Children before their parents.
        await operator.ask(node.name, Flush(), timeout_s=deadline.left_s)
    while not (reply := await operator.ask(config.tree.name, TakeSnapshot(), timeout_s=timeout_s)):
        await deadline.pause("the root has not yet heard from every DC")
    keys, packed = reply
    arrays: list[Any] = [np.frombuffer(data, dtype) for dtype, data in packed]
    columns, window = Columns(*arrays[: len(Columns._fields)]), Trace(*arrays[len(Columns._fields) :])
    view, rows, _ = view_of(config, config.controls, columns, only_requests(window))
    return RootSnapshot(view, [keys[row] for row in rows.tolist()])
