"""A store's access log as a scenario, so that what-if questions can be asked of its own traffic."""

import csv
from collections.abc import Iterable, Sequence
from math import inf
from pathlib import Path

from ...actors.cluster.snapshot import RootSnapshot
from ...model.errors import InvalidInput
from ...model.formats.topology_file import Document, format_document
from ...model.formats.trace_file import format_request
from ...model.trace import Request


def write_scenario(
    snapshot: RootSnapshot, topology_document: Document, folder: Path, test_share: float
) -> dict[str, int]:
    """The latest `test_share` of the requests become `test.jsonl`. Properties are not written, only their sizes."""
    graph, trace, names, ids = snapshot.view.graph, snapshot.view.trace, snapshot.view.topology.names, snapshot.ids
    if len(trace) < 2:
        raise InvalidInput("the store remembers too few requests to make a scenario; send it some traffic first")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "topology.toml").write_text(format_document(topology_document), encoding="utf-8")

    count, sizes = graph.vertex_count, graph.size_bytes.tolist()
    homes = (names[dc] for dc in graph.home[:count].tolist())
    vertices = zip(ids.vertices, homes, sizes[:count], strict=True)
    _write_csv(folder / "vertices.csv", ("id", "dc", "size_bytes"), vertices)
    src, dst = (map(ids.vertices.__getitem__, ends.tolist()) for ends in (graph.src, graph.dst))
    edges = zip(ids.edges, src, dst, sizes[count:], strict=True)
    _write_csv(folder / "edges.csv", ("id", "src", "dst", "size_bytes"), edges)

    def request(r: int) -> Request:
        items, slo_ms = trace.items[trace.offsets[r] : trace.offsets[r + 1]].tolist(), float(trace.slo_ms[r])
        return Request(
            round(float(trace.t[r] - trace.t[0]), 6),
            names[trace.origin[r]],
            "write" if trace.is_write[r] else "read",
            [ids.vertices[item] for item in items if item < count],
            [ids.edges[item - count] for item in items if item >= count],
            None if slo_ms == inf else slo_ms,
        )

    split = min(max(1, round(len(trace) * (1 - test_share))), len(trace) - 1)
    for name, requests in (("history", range(split)), ("test", range(split, len(trace)))):
        with (folder / f"{name}.jsonl").open("w", encoding="utf-8") as file:
            file.writelines(format_request(request(r)) for r in requests)
    return {"vertices": count, "edges": graph.edge_count, "history": split, "test": len(trace) - split}


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerow(header)
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)  # Quotes keep an id's spaces and its leading #.
