"""Which of a history's writes make the items that have a `created_t`."""

from dataclasses import dataclass

import numpy as np

from ..model.errors import InvalidInput
from ..model.formats.scenario import Scenario
from ..model.graph import Bools, Ints
from ..model.trace import Trace

NEVER = -1


@dataclass(frozen=True, eq=False)
class Creation:
    at_start: Bools  # By item.
    made_by: Ints  # By item, the request that makes it; or NEVER.


def creation_of(scenario: Scenario, history: Trace) -> Creation:
    """An item is made by the first write that names it. If it is older than the history, it is there from the start."""
    graph = scenario.graph
    made_by, made_t = np.full(graph.item_count, NEVER), np.full(graph.item_count, np.inf)
    if graph.created_t is None:
        return Creation(np.ones(graph.item_count, bool), made_by)
    at_start = graph.created_t < history.t.min()
    entries = np.flatnonzero(history.is_write[history.request_of] & ~at_start[history.items])
    entries = entries[np.argsort(history.t[history.request_of[entries]], kind="stable")]
    items, first = np.unique(history.items[entries], return_index=True)
    made_by[items] = history.request_of[entries[first]]
    made_t[items], made_t[at_start] = history.t[made_by[items]], -np.inf

    def refuse(wrong: Bools, problem: str) -> None:
        for item in np.flatnonzero(wrong)[:1].tolist():
            file = scenario.folder / ("vertices.csv" if item < graph.vertex_count else "edges.csv")
            raise InvalidInput(f"{file}: {[*scenario.ids.vertices, *scenario.ids.edges][item]!r} {problem}")

    early, unmade = ~at_start & (made_t < graph.created_t), (made_t == np.inf) & (graph.created_t <= history.t.max())
    refuse(early, "is written in history.jsonl before its created_t; give the time of its first write")
    refuse(unmade, "has a created_t, and no write in history.jsonl makes it; add one, or leave the cell empty")
    ends_t = np.append(made_t[: graph.vertex_count], np.maximum(made_t[graph.src], made_t[graph.dst]))
    refuse(made_t < ends_t, "is made before a vertex that it joins; give it a created_t no earlier than theirs")
    return Creation(at_start, made_by)
