"""A store's access log as a scenario, so that what-if questions can be asked of its own traffic."""

import csv
from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf
from pathlib import Path

from ...actors.cluster.skeleton import scan_homes
from ...actors.cluster.snapshot import take_root_snapshot
from ...actors.messages.operating import GetStats
from ...actors.net.operator import Operator
from ...actors.records import Key, id_of
from ...model.errors import InvalidInput
from ...model.formats.topology_file import Document, format_document
from ...model.formats.trace_file import format_request
from ...model.progress import Progress
from ...model.trace import Request


async def write_scenario(
    topology_document: Document, folder: Path, test_share: float, progress: Progress, operator: Operator
) -> dict[str, int]:
    """The latest `test_share` of the requests become `test.jsonl`. Properties are not written, only their sizes."""
    snapshot = await take_root_snapshot(operator)
    graph, trace, names, ids = snapshot.view.graph, snapshot.view.trace, snapshot.view.topology.names, snapshot.ids
    if len(trace) < 2:
        raise InvalidInput("the store remembers too few requests to make a scenario; send it some traffic first")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "topology.toml").write_text(format_document(topology_document), encoding="utf-8")

    count, sizes = graph.vertex_count, graph.size_bytes.tolist()
    homes = (names[dc] for dc in graph.home[:count].tolist())
    vertices = zip(ids.vertices, homes, sizes[:count], strict=True)
    _append_csv(folder / "vertices.csv", vertices, "id,dc,size_bytes")
    src, dst = (map(ids.vertices.__getitem__, ends.tolist()) for ends in (graph.src, graph.dst))
    edges = zip(ids.edges, src, dst, sizes[count:], strict=True)
    _append_csv(folder / "edges.csv", edges, "id,src,dst,size_bytes")
    written = Counter(vertices=count, edges=graph.edge_count)
    if (await operator.ask(operator.config.tree.name, GetStats()))["classes"] is not None:
        written += await _append_unlisted(operator, set(snapshot.keys), folder, progress)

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
    return {kind: written[kind] for kind in ("vertices", "edges")} | {"history": split, "test": len(trace) - split}


async def _append_unlisted(operator: Operator, known: set[Key], folder: Path, progress: Progress) -> Counter[str]:
    """The rest of a large store, a page at a time."""
    written = Counter[str]()
    async for dc, page in scan_homes(operator, False, lambda done: progress("writing vertices", done / 10)):
        sizes, home = zip(page.keys, page.size_bytes, strict=True), operator.config.topology.names[dc]
        rows = [(id_of(key), home, size) for key, size in sizes if key not in known]
        known.update(page.keys)
        _append_csv(folder / "vertices.csv", rows)
        written["vertices"] += len(rows)
    seen_at: dict[Key, int] = {}  # By source, so that one that moves meanwhile has no edge written twice.
    async for dc, page in scan_homes(operator, True, lambda done: progress("writing edges", 0.1 + 0.9 * done)):
        edges = [
            (id_of(key), id_of(src), id_of(dst), size)
            for key, src, dst, size in zip(page.keys, page.src, page.dst, page.size_bytes, strict=True)
            if key not in known and src in known and dst in known and seen_at.setdefault(src, dc) == dc
        ]
        _append_csv(folder / "edges.csv", edges)
        written["edges"] += len(edges)
    return written


def _append_csv(path: Path, rows: Iterable[Sequence[object]], header: str = "") -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(header and f"{header}\r\n")
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)  # Quotes keep an id's spaces and its leading #.
