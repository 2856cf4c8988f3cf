"""`import`: read everything once to check it and choose homes, and once more to write it."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ...model.formats.graphs.options import ImportOptions
from ...model.formats.graphs.readers.discover import find_sources
from ...model.formats.graphs.source import Sources
from ...model.formats.graphs.survey import Survey, take_survey
from ...model.items import Edge, Vertex
from ...model.progress import Progress, unwatched
from ...model.topology import Topology
from .earlier_edges import EarlierEdges
from .graph import StoredGraph
from .import_homes import Homes, choose_homes
from .writing import GraphWriter

_LOOKUP_IDS = 5_000  # What comes back holds properties.
_CHECKED, _HOMED = 0.2, 0.25  # The shares of an import that are done after its first two steps.
_PREVIEWED = 5  # Of the vertices, and of the edges.
_DEFAULTS = ImportOptions()


@dataclass(frozen=True)
class FileSummary:
    path: str
    format: str
    rows: int
    columns: dict[str, str]  # How each was understood.


@dataclass(frozen=True)
class ImportSummary:
    vertices: int
    edges: int
    self_loops: int
    homes: dict[str, int]  # Vertices by DC.
    homed_by: dict[str, int]  # Vertices by what chose their home.
    files: list[FileSummary]
    notes: list[str]
    edges_already_stored: int = 0  # Of `edges`: those without an id that an earlier import had stored.


def import_paths(
    db: StoredGraph, paths: Iterable[str | Path], options: ImportOptions = _DEFAULTS, progress: Progress = unwatched
) -> ImportSummary:
    """Load files and folders. Bad input raises InvalidInput before anything is written."""
    progress("checking the files", 0)
    return import_sources(db, find_sources(map(Path, paths), options), options, progress)


def import_sources(
    db: StoredGraph, sources: Sources, options: ImportOptions = _DEFAULTS, progress: Progress = unwatched
) -> ImportSummary:
    survey = _survey(sources, db.topology, options, progress)
    stored = {}
    if next(iter(db.scan_vertices()), None) is not None:
        progress("comparing with the store", _CHECKED)
        stored = _stored_homes(db, survey)
        if survey.has_id.any():
            _check_stored_edges(db, survey)
    progress("choosing homes", _CHECKED)
    homes = choose_homes(survey, stored)
    summary = _summarise(survey, homes)
    earlier = EarlierEdges(db, survey, stored) if stored and not options.all_new else None
    _write(db, survey, homes, stored, earlier, progress)
    if not (earlier and earlier.matched):
        return summary
    way_out = " (--all-new adds those that came from another file)" * bool(earlier.matched_elsewhere)
    note = f"edges that an earlier import stored, and that are not added again{way_out}: {earlier.matched:,}"
    return replace(summary, notes=[*summary.notes, note], edges_already_stored=earlier.matched)


def preview_paths(
    topology: Topology,
    paths: Iterable[str | Path],
    options: ImportOptions = _DEFAULTS,
    progress: Progress = unwatched,
) -> tuple[ImportSummary, list[Vertex], list[Edge]]:
    """What an import into an empty store would do, and the first few vertices and edges that it would write."""
    progress("checking the files", 0)
    survey = _survey(find_sources(map(Path, paths), options), topology, options, progress)
    progress("choosing homes", _CHECKED)
    homes = choose_homes(survey, {})
    names = _names(survey, homes)
    vertices = chain(survey.described_vertices(names), survey.implied_vertices(names))
    return _summarise(survey, homes), list(islice(vertices, _PREVIEWED)), list(islice(survey.edges(), _PREVIEWED))


def _survey(sources: Sources, topology: Topology, options: ImportOptions, progress: Progress) -> Survey:
    return take_survey(sources, topology, options, lambda done: progress("checking the files", _CHECKED * done))


def _names(survey: Survey, homes: Homes) -> list[str]:
    return [survey.topology.names[dc] for dc in homes.dcs.tolist()]


def _write(
    db: StoredGraph,
    survey: Survey,
    homes: Homes,
    stored: Collection[int],
    earlier: EarlierEdges | None,
    progress: Progress,
) -> None:
    count, names = len(survey.numbers) + survey.edge_count, _names(survey, homes)

    def report(step: str, written: int) -> None:
        progress(step, _HOMED + (1 - _HOMED) * min((written + (earlier.matched if earlier else 0)) / count, 1))

    writer = GraphWriter(db, count, report)
    writer.put_vertices(survey.described_vertices(names), overwrite=True)
    implied = (vertex for vertex in survey.implied_vertices(names) if survey.numbers[vertex.id] not in stored)
    writer.put_vertices(implied, overwrite=False)
    blocks = (earlier.to_write(*block) if earlier else block[0] for block in survey.edge_blocks())
    writer.put_edges(blocks, survey.vertex_ids, homes.dcs, overwrite=True)


def _stored_homes(db: StoredGraph, survey: Survey) -> dict[int, int]:
    homes: dict[int, int] = {}
    for ids in _chunks(survey.numbers):
        for vertex in db.read(vertices=ids, consistency="strong").vertices.values():
            homes[survey.numbers[vertex.id]] = db.topology.index(vertex.home or "")
    return homes


def _check_stored_edges(db: StoredGraph, survey: Survey) -> None:
    """An edge cannot change its ends, and the store would say so only halfway through the writing."""
    for chunk in _chunks((edge.id, (edge.src, edge.dst)) for edge in survey.edges()):
        ends = dict(chunk)
        for edge in db.read(edges=list(ends), consistency="strong").edges.values():
            if (edge.src, edge.dst) != ends[edge.id]:
                raise survey.edge_refusal(
                    edge.id,
                    f"the store has an edge {edge.id!r} from {edge.src!r} to {edge.dst!r}, and this one has other "
                    "ends; give it another id, or delete the stored one",
                )


def _summarise(survey: Survey, homes: Homes) -> ImportSummary:
    sources = survey.row_counts
    notes = [f"{source.name}: {what}: {count:,}" for source in sources for what, count in source.oddities.items()]
    notes += [f"{what}: {count:,}" for what, count in survey.oddities.items()]
    names = survey.topology.names
    return ImportSummary(
        vertices=len(survey.numbers),
        edges=survey.edge_count,
        self_loops=int((survey.kept & (survey.src == survey.dst)).sum()),
        homes=dict(zip(names, np.bincount(homes.dcs, minlength=len(names)).tolist(), strict=True)),
        homed_by=dict(homes.reasons),
        files=[FileSummary(source.name, source.format, rows, source.columns) for source, rows in sources.items()],
        notes=survey.notes + notes + survey.rules.notes(set(np.unique(homes.dcs).tolist())),
    )


def _chunks(values: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(values)
    return iter(lambda: list(islice(remaining, _LOOKUP_IDS)), [])
