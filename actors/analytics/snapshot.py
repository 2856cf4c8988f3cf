"""A job's share of one DC, taken in one transaction: vertices with their outgoing edges, and no other properties."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import lmdb
from msgspec.msgpack import decode

from ...model.errors import InvalidInput, Unavailable
from ...model.items import unpack_body
from ...model.topology import GB, Topology
from ..dc.home.chores import HAND_OVERS
from ..dc.state.tables import Counts, Reading, Table
from ..membership import Roster
from ..records import SEALED, Key, Record, describe
from .job import Job

DEFAULT_WEIGHT = "weight"


class Row(NamedTuple):
    """A vertex's outgoing edges. There are weights only if the algorithm uses them."""

    targets: list[Key]
    weights: list[float]


class Held(NamedTuple):
    row: Row
    signature: int  # Equal at a home and a copy only if their rows are.
    holders: int
    allowed: int  # Where the vertex and all of these edges may be.


@dataclass
class Snapshot:
    room_bytes: float
    homes: dict[Key, Held] = field(default_factory=dict)
    copies: dict[Key, Held] = field(default_factory=dict)
    bound: dict[Key, int] = field(default_factory=dict)  # By target, if edges go there too: where they all may be.
    edges_passed_over: int = 0  # For their label.


@contextmanager
def read_only(folder: Path) -> Iterator[Reading]:
    """A view of the store that a DC actor, in another process, goes on writing to."""
    try:
        with lmdb.open(str(folder), readonly=True, max_dbs=len(Table)) as env:
            env.reader_check()  # A worker that was killed while reading would keep the DC from reusing pages.
            while True:
                try:
                    tables = [env.open_db(table.name.lower().encode(), create=False) for table in Table]
                    txn = env.begin()
                    break
                except lmdb.MapResizedError:
                    env.set_mapsize(0)  # Take the size that the DC grew it to.
            with txn:
                view = Reading(txn, tables, Counts())
                view.counts.update(view.get(Table.META, b"counts") or {})
                yield view
    except lmdb.Error as error:
        raise Unavailable(f"cannot read {folder}: {error}") from None


def handovers(view: Reading) -> int | None:
    """A value that changes whenever this DC gives a home away, or None while one is on its way to its heir."""
    if any(view.rows(Table.CHORES, HAND_OVERS)):
        return None
    return hash(tuple(view.rows(Table.FORWARDS)))


def take_snapshot(view: Reading, topology: Topology, dcs: int, dc: int, job: Job) -> Snapshot:
    """`dcs` are those that the job has workers in."""
    roster = decode(view.packed(Table.META, b"roster") or b"", type=Roster)
    if roster.rebuilding or any(view.counts[name] for name in ("recovering", "inheriting", "sealed")):
        raise Unavailable("a failover is under way")
    if roster.serving != dcs:
        raise Unavailable("a DC has joined or left")
    snapshot = Snapshot(topology.dcs[dc].capacity_gb * GB - view.counts["home_bytes"] - view.counts["copy_bytes"])
    weighted = job.method.weighted
    for key, vertex in view.records(b"v"):
        if (
            not vertex.body
            or vertex.body == SEALED
            or (job.label is not None and unpack_body(vertex.body)[0] != job.label)
        ):
            continue
        is_home, all_arcs = vertex.home == dc, view.arcs(key, outgoing=True)
        arcs = all_arcs if job.edge_label is None else [arc for arc in all_arcs if arc.label == job.edge_label]
        edges = {}
        if weighted or (is_home and topology.residency):
            edges = {
                arc.edge: edge for arc in arcs if (edge := view.record(arc.edge)) and edge.body not in (None, SEALED)
            }
        weights = [_weight(edge, job.weight) for edge in edges.values()] if weighted else []
        usable = len(weights) == len(arcs) and not any(map(math.isnan, weights)) if weighted else True
        if is_home and not usable:
            raise _bad_weight(edges, job.weight)

        # A vertex's stamp covers its adjacency, and an edge's its weight.
        signature = hash((vertex.stamp, *(e.stamp for e in edges.values()))) % 2**62 if weighted else vertex.stamp
        allowed = vertex.allowed
        for edge in edges.values():
            if is_home and edge.dst and edge.allowed != topology.everywhere:
                allowed &= edge.allowed
                if job.method.both_ways:
                    snapshot.bound[edge.dst] = snapshot.bound.get(edge.dst, edge.allowed) & edge.allowed
        held = Held(Row([arc.neighbour for arc in arcs], weights), signature, vertex.holders, allowed)
        if is_home:
            snapshot.homes[key] = held
            snapshot.edges_passed_over += len(all_arcs) - len(arcs)
        elif usable:
            snapshot.copies[key] = held
    return snapshot


def _weight(edge: Record, name: str | None) -> float:
    """NaN if the edge has none that can be used. Unless a property was named, an edge without one weighs 1."""
    assert edge.body
    props = unpack_body(edge.body)[1]
    weight = props.get(DEFAULT_WEIGHT, 1) if name is None else props.get(name)
    return float(weight) if isinstance(weight, int | float) and 0 <= weight < math.inf else math.nan


def _bad_weight(edges: dict[Key, Record], name: str | None) -> InvalidInput:
    key, edge = next((key, edge) for key, edge in edges.items() if math.isnan(_weight(edge, name)))
    assert edge.body
    name = DEFAULT_WEIGHT if name is None else name
    return InvalidInput(
        f"the {name!r} of {describe(key)} is {unpack_body(edge.body)[1].get(name)!r:.60};"
        " make it a number that is not negative, or name another property as the weight (--weight)"
    )
