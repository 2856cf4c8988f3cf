"""What a Gremlin traversal gives, with all that is needed to show the elements in it."""

from collections import Counter
from typing import Any, NamedTuple

from ...model.errors import InvalidInput
from ...model.items import Props
from ..records import Key
from .language.faults import MAX_BYTES, MAX_FRONTIER
from .language.values import Element, inside
from .steps.contents import load_with_ends
from .steps.flow import Batch, Run

Item = tuple[str, Props, Key | None, Key | None]  # A label, properties, and an edge's source and target.


class Results(NamedTuple):
    values: list[Any]
    bulks: list[int]
    items: dict[Key, Item]


async def results_of(batch: Batch, run: Run, with_props: bool) -> Results:
    if (count := sum(each.bulk for each in batch)) > MAX_FRONTIER:
        raise InvalidInput(f"there would be {count:,} results, and the limit is {MAX_FRONTIER:,}; add limit()")
    graph, size_bytes = run.graph, 0
    elements: Counter[Element] = Counter()
    level = [each.value for each in batch]
    while level:
        level, found, level_bytes = inside(level, MAX_BYTES - size_bytes)
        elements.update(found)
        _check_size(size_bytes := size_bytes + level_bytes)
        await run.spend(len(level))
    await load_with_ends(list(elements), graph)
    records = ((graph.records.get(element.key), times) for element, times in elements.items() if with_props)
    _check_size(size_bytes + sum(times * record.size_bytes for record, times in records if record))

    items: dict[Key, Item] = {}
    for key in (element.key for element in elements):
        label, props = graph.body(key) or ("", {})
        src, dst = graph.ends.get(key, (None, None))
        items[key] = label, props if with_props else {}, src, dst
        for end in filter(None, (src, dst)):
            items.setdefault(end, (body[0] if (body := graph.body(end)) else "", {}, None, None))
    # An adjacency may still name a vertex whose deletion is under way.
    batch = [each for each in batch if not isinstance(each.value, Element) or graph.exists(each.value.key)]
    return Results([each.value for each in batch], [each.bulk for each in batch], items)


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InvalidInput(f"the results would take more than {MAX_BYTES:,} bytes; add limit()")
