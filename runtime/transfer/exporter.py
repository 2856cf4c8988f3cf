"""`export`: write the whole graph to files that `import` reads back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ...model.errors import InvalidInput
from ...model.formats.graphs.tabular.exported import write_edges, write_vertices
from ...model.items import Edge, Vertex
from ...model.progress import Progress, unwatched
from .graph import StoredGraph

_FILES = ("vertices.csv", "edges.csv")


@dataclass(frozen=True)
class ExportSummary:
    vertices: int
    edges: int
    edges_left_out: int  # Their ends were created after the vertices had been written.


def export_folder(
    db: StoredGraph, folder: Path, overwrite: bool = False, progress: Progress = unwatched
) -> ExportSummary:
    """The files appear only once both are complete. The store goes on serving, so they are not a snapshot."""
    if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise InvalidInput(f"{folder / taken[0]} exists; choose another folder, or give --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    ids: set[str] = set()
    left_out = 0

    def noted(vertices: Iterable[Vertex]) -> Iterator[Vertex]:
        for vertex in vertices:
            ids.add(vertex.id)
            yield vertex

    def attached(edges: Iterable[Edge]) -> Iterator[Edge]:
        nonlocal left_out
        for edge in edges:
            if edge.src in ids and edge.dst in ids:
                yield edge
            else:
                left_out += 1

    with TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
        progress("writing vertices", 0)
        vertices = write_vertices(Path(scratch, "vertices.csv"), noted(db.scan_vertices()))
        progress("writing edges", 0.3)
        edges = write_edges(Path(scratch, "edges.csv"), attached(db.scan_edges()))
        for name in _FILES:
            Path(scratch, name).replace(folder / name)
    return ExportSummary(vertices, edges, left_out)
