"""Homes as CSV, with one row per vertex."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InvalidInput, unknown
from ..topology import Topology
from .tables import as_cell, read_columns

COLUMNS = ("id", "dc")


def read_homes(path: Path, topology: Topology) -> Iterator[tuple[int, str, int]]:
    """Each row's line number, vertex id and DC."""
    dcs = {name: dc for dc, name in enumerate(topology.names)}
    first_line: dict[str, int] = {}
    for line, (vertex, name) in read_columns(path, COLUMNS):
        if not vertex:
            raise InvalidInput(f"{path} line {line}: the id is empty; name a vertex or drop the row")
        if name not in dcs:
            raise InvalidInput(f"{path} line {line}: {unknown('DC', name, dcs)}")
        if (first := first_line.setdefault(vertex, line)) != line:
            raise InvalidInput(f"{path} line {line}: the vertex {vertex!r} has a home on line {first}; keep one row")
        yield line, vertex, dcs[name]


def write_homes(path: Path, topology: Topology, vertices: Iterable[str], homes: Iterable[int]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for vertex, dc in zip(vertices, homes, strict=True):
            file.write(f"{as_cell(vertex)},{as_cell(topology.names[dc])}\n")
