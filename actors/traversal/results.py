"""What a Gremlin traversal gives, with all that is needed to show the elements in it."""

from collections import Counter
from typing import Any, NamedTuple

from ...model.errors import InvalidInput
from ...model.items import Props
from ..records import Key
from .language.faults import MAX_BYTES, MAX_FRONTIER
from .language.packing import pack_value, unpack_value
from .language.values import Element, inside
from .steps.contents import load_with_ends
from .steps.flow import Batch, Run
from .steps.graph import Graph

Item = tuple[str, Props, Key | None, Key | None]  # A label, properties, and an edge's source and target.


class Results(NamedTuple):
    values: list[Any]
    bulks: list[int]
    items: dict[Key, Item]

    async def packed(self, run: Run) -> list[Any]:
        """A part at a time, as a million values would hold up the DC for seconds."""
        return [[pack_value(part) async for part in run.parts(self.values)], self.bulks, self.items]

    @classmethod
    def unpacked(cls, parts: list[bytes], bulks: list[int], items: dict[Key, Item]) -> "Results":
        return cls([value for part in parts for value in unpack_value(part)], bulks, items)


async def results_of(batch: Batch, run: Run, with_props: bool) -> Results:
    if (count := sum(each.bulk for each in batch)) > MAX_FRONTIER:
        raise InvalidInput(f"there would be {count:,} results, and the limit is {MAX_FRONTIER:,}; add limit()")
    graph, size_bytes = run.graph, 0
    elements: Counter[Element] = Counter()
    async for level in run.parts([each.value for each in batch]):
        while level:
            level, found, level_bytes = inside(level, MAX_BYTES - size_bytes)
            elements.update(found)
            _check_size(size_bytes := size_bytes + level_bytes)
    await load_with_ends(list(elements), graph)
    records = ((graph.records.get(element.key), times) for element, times in elements.items() if with_props)
    _check_size(size_bytes + sum(times * record.size_bytes for record, times in records if record))

    items: dict[Key, Item] = {}
    await run.each(lambda element: _describe(element.key, graph, with_props, items), list(elements))
    # An adjacency may still name a vertex whose deletion is under way.
    if gone := {element for element in elements if not graph.exists(element.key)}:
        batch = [each for each in batch if not (isinstance(each.value, Element) and each.value in gone)]
    return Results([each.value for each in batch], [each.bulk for each in batch], items)


def _describe(key: Key, graph: Graph, with_props: bool, items: dict[Key, Item]) -> None:
    label, props = graph.body(key) or ("", {})
    src, dst = graph.ends.get(key, (None, None))
    items[key] = label, props if with_props else {}, src, dst
    for end in filter(None, (src, dst)):
        items.setdefault(end, (body[0] if (body := graph.body(end)) else "", {}, None, None))


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InvalidInput(f"the results would take more than {MAX_BYTES:,} bytes; add limit()")
