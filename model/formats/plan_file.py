"""Plans as CSV with one row per copy, and routes as JSON Lines with one line per read."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InvalidInput, unknown
from ..graph import Bools, Ints, to_masks
from ..topology import Topology, members
from ..trace import Trace
from .scenario import Scenario
from .tables import as_cell, read_columns

COLUMNS = ("kind", "id", "dc")
KINDS = ("vertex", "edge")


def read_plan_rows(path: Path, topology: Topology) -> Iterator[tuple[int, str, str, int]]:
    """Each copy's line number, kind, id and DC."""
    dcs = {name: dc for dc, name in enumerate(topology.names)}
    for line, (kind, item_id, name) in read_columns(path, COLUMNS):
        if kind not in KINDS:
            raise InvalidInput(f"{path} line {line}: {unknown('kind', kind, KINDS)}")
        if name not in dcs:
            raise InvalidInput(f"{path} line {line}: {unknown('DC', name, dcs)}")
        yield line, kind, item_id, dcs[name]


def read_plan(path: Path, scenario: Scenario) -> Bools:
    """The placement that a plan describes, with the homes that it implies."""
    placement = scenario.graph.at_home(len(scenario.topology.dcs))
    items = {"vertex": scenario.ids.vertex_items, "edge": scenario.ids.edge_items}
    for line, kind, item_id, dc in read_plan_rows(path, scenario.topology):
        if item_id not in items[kind]:
            raise InvalidInput(f"{path} line {line}: {scenario.folder} has no {kind} {item_id!r}; drop the row")
        placement[items[kind][item_id], dc] = True
    return placement


def write_plan(path: Path, scenario: Scenario, placement: Bools) -> int:
    """Write every copy but the homes, and return how many there are."""
    graph, names = scenario.graph, scenario.topology.names
    copies = placement & ~graph.at_home(len(names))
    masks, ids = to_masks(copies).tolist(), scenario.ids.vertices + scenario.ids.edges
    endings = {mask: ["", *(f"{as_cell(names[dc])}\n" for dc in members(mask))] for mask in set(masks)}
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for item, (item_id, mask) in enumerate(zip(ids, masks, strict=True)):
            file.write(f"{KINDS[item >= graph.vertex_count]},{as_cell(item_id)},".join(endings[mask]))
    return int(copies.sum())


def write_routes(path: Path, scenario: Scenario, reads: Trace, served_by: Ints) -> None:
    names = [scenario.topology.names[dc] for dc in served_by.tolist()]
    vertex_counts = np.bincount(reads.request_of[reads.items < scenario.graph.vertex_count], minlength=len(reads))
    with open(path, "w", encoding="utf-8") as file:
        for (start, end), count in zip(pairwise(reads.offsets.tolist()), vertex_counts.tolist(), strict=True):
            file.write(
                json.dumps({"vertices": names[start : start + count], "edges": names[start + count : end]}) + "\n"
            )
