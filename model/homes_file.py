"""Homes as CSV, with one row per vertex."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

from .errors import InvalidInput, unknown
from .tables import read_columns
from .topology import Topology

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
        plain, quoting = (
            csv.writer(file, lineterminator="\n"),
            csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL),
        )
        plain.writerow(COLUMNS)
        for vertex, dc in zip(vertices, homes, strict=True):
            # Quotes keep an id's outer spaces, and keep one that starts with # from being read as a comment.
            (plain if vertex.isalnum() else quoting).writerow((vertex, topology.names[dc]))
