"""The extra work of the worker in the root's DC: it numbers the job's vertices and gives each a site."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InvalidInput, Unavailable
from ...model.graph import Floats, Ints
from ...policies.layouts import LAYOUTS
from ...policies.layouts.estimate import estimate
from ...policies.layouts.problem import Problem
from ..cluster.skeleton import Skeleton
from ..config import Config
from ..records import Key, describe, pack, vertex_key
from .codec import id_order, is_whole, pack_numbers, pack_rising, unpack_keys, unpack_numbers
from .job import Job
from .migration import Fragment, Parcel
from .snapshot import Snapshot


class Inventory(NamedTuple):
    """What a DC tells the coordinator about its snapshot: no edges, only what it would take to send them."""

    vertices: bytes
    allowed: bytes
    bound: Mapping[Key, int]
    room_bytes: float
    id_bytes: float
    edge_bytes: float
    edge_share: float  # Of its vertices' edges, those with the job's label.
    whole_weights: bool

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Inventory":
        fragment = Fragment.of({key: held.row for key, held in snapshot.homes.items()})
        parcel, edge_count = Parcel.of(fragment), len(fragment.src)
        id_count = len(fragment.vertices) + len(fragment.ghosts)
        return cls(
            vertices=parcel.vertices,
            allowed=pack_numbers(np.array([snapshot.homes[key].allowed for key in fragment.vertices], np.int64)),
            bound=snapshot.bound,
            room_bytes=snapshot.room_bytes,
            id_bytes=len(parcel.vertices + parcel.ghosts) / max(id_count, 1),
            edge_bytes=len(parcel.degrees + parcel.targets + parcel.weights) / max(edge_count, 1),
            edge_share=edge_count / max(edge_count + snapshot.edges_passed_over, 1),
            whole_weights=is_whole(fragment.weights),
        )


class Order(NamedTuple):
    """What the coordinator tells a DC."""

    destinations: bytes  # Of the vertices in its inventory.
    senders: list[int]  # The DCs that have vertices for it.
    sites: list[int]
    total: int
    source: int


class Found(NamedTuple):
    """Which of some sorted ids are vertices of the job, and the numbers and sites of those that are."""

    is_member: bytes
    numbers: bytes
    sites: bytes


class Coordinator:
    def __init__(self, job: Job, config: Config, inventories: Mapping[int, Inventory], skeleton: Skeleton) -> None:
        self._job, self._config, self._inventories = job, config, inventories
        listed = {dc: unpack_keys(inventory.vertices) for dc, inventory in inventories.items()}
        keys = sorted((key for each in listed.values() for key in each), key=id_order)
        self._numbers = {key: number for number, key in enumerate(keys)}
        if len(self._numbers) < len(keys):
            raise Unavailable("a vertex changed its home while the snapshots were taken")
        self._source = self._find_source()
        self._home = np.zeros(len(keys), np.int64)
        for dc, each in listed.items():
            self._home[self._number(each)] = dc
        self._problem = self._pose(skeleton)
        self._sites = LAYOUTS[job.layout](self._problem)

    def order(self, dc: int) -> Order:
        home, sites = self._home, self._sites
        senders = np.unique(home[(sites == dc) & (home != dc)]).tolist()
        return Order(pack_numbers(sites[home == dc]), senders, np.unique(sites).tolist(), len(sites), self._source)

    def vertices_at(self, site: int) -> bytes:
        return pack_rising(np.flatnonzero(self._sites == site))

    def look_up(self, packed_keys: bytes) -> Found:
        numbers = self._number(unpack_keys(packed_keys))
        found = numbers[numbers >= 0]
        return Found(pack_numbers(numbers >= 0), pack_rising(found), pack_numbers(self._sites[found]))

    def summary(self) -> dict[str, Any]:
        problem, sites, names = self._problem, self._sites, self._config.topology.names
        degree, sent = np.bincount(problem.src, minlength=len(sites)), problem.lacks(sites)
        moves = []
        for home, site in np.unique(np.column_stack([self._home, sites])[self._home != sites], axis=0).tolist():
            moved = (self._home == home) & (sites == site)
            counts = moved.sum(), degree[moved & sent].sum(), degree[moved & ~sent].sum()
            moves.append((names[home], names[site], *map(int, counts)))
        return {
            "sites": [names[site] for site in np.unique(sites)],
            "vertices": len(sites),
            "edges": len(problem.src),
            "moves": moves,
            "predicted": estimate(problem, sites),
        }

    def _number(self, keys: list[Key]) -> Ints:
        """-1 for an id that is no vertex of the job."""
        return np.array([self._numbers.get(key, -1) for key in keys], np.int64)

    def _find_source(self) -> int:
        job = self._job
        among = "" if job.label is None else f" with the label {job.label!r}"
        if not self._numbers:
            raise InvalidInput(f"the store has no vertex{among}; {'check the label' if among else 'import a graph'}")
        if job.source is None:
            return -1
        if (key := vertex_key(job.source)) not in self._numbers:
            raise InvalidInput(f"there is no {describe(key)}{among}; give the id of one as the source")
        return self._numbers[key]

    def _pose(self, skeleton: Skeleton) -> Problem:
        job, config, home, inventories = self._job, self._config, self._home, self._inventories
        number = self._number(skeleton.keys)
        known = number >= 0
        holders, size_bytes = 1 << home, np.zeros_like(home)
        complete = skeleton.holders & skeleton.edge_holders if job.method.weighted else skeleton.holders
        holders[number[known]] |= complete[known]
        size_bytes[number[known]] = skeleton.size_bytes[known]

        def by_dc(values: Mapping[int, float]) -> Floats:
            return np.array([values.get(dc, 0) for dc in range(len(config.topology.dcs))], float)

        def column(name: str) -> Floats:
            return by_dc({dc: getattr(inventory, name) for dc, inventory in inventories.items()})

        # The directory knows no labels, so a sample of the right size stands in for the edges that have the job's.
        src, dst = number[skeleton.src], number[skeleton.dst]
        kept = (src >= 0) & (dst >= 0) & (np.random.default_rng(0).random(len(src)) < column("edge_share")[home[src]])
        whole_weights = all(inventory.whole_weights for inventory in inventories.values())
        return Problem(
            config.topology,
            config.tree,
            job.method.profile(job.rounds, whole_weights),
            src[kept],
            dst[kept],
            home,
            holders,
            self._allowed(),
            size_bytes,
            column("room_bytes"),
            column("id_bytes"),
            column("edge_bytes"),
            by_dc({dc: len(pack(inventory)) for dc, inventory in inventories.items()}),
        )

    def _allowed(self) -> Ints:
        """By the snapshots, not the directory. If edges go to their targets' sites too, they bind their targets."""
        allowed = np.zeros_like(self._home)
        for dc, inventory in self._inventories.items():
            allowed[self._home == dc] = unpack_numbers(inventory.allowed)
        for inventory in self._inventories.values():
            for key in inventory.bound.keys() & self._numbers.keys():
                allowed[self._numbers[key]] &= inventory.bound[key]
        return allowed | 1 << self._home
