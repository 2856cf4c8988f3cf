"""A scenario folder: a topology, a graph's skeleton, and traces of its past and future."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InvalidInput, unknown
from ..graph import Graph, Ids
from ..topology import Topology
from ..trace import Trace
from .tables import read_columns
from .topology_file import load_topology
from .trace_file import BULK_BYTES, read_trace


@dataclass(frozen=True, eq=False)
class Scenario:
    folder: Path
    topology: Topology
    graph: Graph
    ids: Ids

    def history(self) -> Trace:
        return self.trace(self.folder / "history.jsonl")

    def trace(self, path: Path) -> Trace:
        return read_trace(path, self.topology, self.ids)


def read_scenario(folder: Path) -> Scenario:
    for name in ("topology.toml", "vertices.csv", "edges.csv"):
        if not (folder / name).is_file():
            raise InvalidInput(f"{folder} is not a scenario folder: it has no {name}")
    topology = load_topology(folder / "topology.toml")
    if (folder / "edges.csv").stat().st_size > BULK_BYTES:
        from .bulk import read_clean_graph

        if clean := read_clean_graph(folder, topology):
            return Scenario(folder, topology, *clean)
    return Scenario(folder, topology, *_read_graph(folder, topology))


def _read_graph(folder: Path, topology: Topology) -> tuple[Graph, Ids]:
    vertices: dict[str, int] = {}
    edges: dict[str, int] = {}
    home, size_bytes, src, dst, created_t = [], [], [], [], []

    path = folder / "vertices.csv"
    for line, (vertex, dc, size, *created) in read_columns(path, ("id", "dc", "size_bytes"), ["created_t"]):
        if dc not in topology.names:
            raise InvalidInput(f"{path} line {line}: {unknown('DC', dc, topology.names)}")
        _number_anew(vertices, vertex, path, line)
        home.append(topology.index(dc))
        size_bytes.append(_size(size, path, line))
        created_t.append(_time(created[0], path, line) if created else -math.inf)

    path = folder / "edges.csv"
    for line, (edge, source, target, size, *created) in read_columns(
        path, ("id", "src", "dst", "size_bytes"), ["created_t"]
    ):
        try:
            src.append(vertices[source])
            dst.append(vertices[target])
        except KeyError as error:
            raise InvalidInput(f"{path} line {line}: vertices.csv has no vertex {error}; add it there") from None
        _number_anew(edges, edge, path, line)
        home.append(home[src[-1]])
        size_bytes.append(_size(size, path, line))
        created_t.append(_time(created[0], path, line) if created else -math.inf)

    src, dst, home, size_bytes = (np.array(column, np.int64) for column in (src, dst, home, size_bytes))
    graph = Graph(src, dst, home, size_bytes, np.array(created_t) if np.isfinite(created_t).any() else None)
    return graph, Ids(list(vertices), list(edges))


def _number_anew(numbers: dict[str, int], item_id: str, path: Path, line: int) -> None:
    if item_id in numbers:
        raise InvalidInput(f"{path} line {line}: the id {item_id!r} is used twice; give each row its own")
    numbers[item_id] = len(numbers)


def _size(text: str, path: Path, line: int) -> int:
    if not text.strip().isdecimal() or len(text) > 15:
        raise InvalidInput(f"{path} line {line}: size_bytes is {text!r}; give a whole number of bytes")
    return int(text)


def _time(text: str, path: Path, line: int) -> float:
    if not text.strip():
        return -math.inf
    with suppress(ValueError):
        if math.isfinite(t := float(text)):
            return t
    raise InvalidInput(f"{path} line {line}: created_t is {text!r}; give seconds on the trace's clock, or nothing")
