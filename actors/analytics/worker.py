"""A job's worker in one DC: take a snapshot, hand over or take in vertices, and run the supersteps."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import compress
from typing import Any

import numpy as np

from ...model.errors import Unavailable
from ...model.graph import Ints
from ..cluster.skeleton import localize
from ..dc.state.tables import Reading
from ..messages.jobs import Post, RunJob, WatchJob
from ..net.deadline import gather
from ..net.node import Node
from ..net.operator import Operator
from ..net.world import World
from ..records import grouped, pack
from .codec import id_order, pack_keys, pack_numbers, unpack_numbers, unpack_rising
from .coordinator import Coordinator, Inventory, Order
from .job import Job, JobConfig
from .mail import Mail
from .migration import Fragment, Rows, receive_rows, send_rows
from .part import Edges, both_ways, connect
from .snapshot import Row, Snapshot, handovers, take_snapshot

LOCALIZE_TIMEOUT_S = 90

Viewer = Callable[[], AbstractContextManager[Reading]]


class Worker:
    """`view` opens the DC's data. Only the coordinator uses `operator`, to ask the root, in its own DC."""

    def __init__(self, job: Job, config: JobConfig, dc: int, world: World, view: Viewer, operator: Operator) -> None:
        self.node = Node(config.worker(dc), world, config)
        self._job, self._config, self._dc, self._view, self._operator = job, config, dc, view, operator
        self._mail = Mail(self.node, config)
        self._coordinator = config.tree.site
        self._running: asyncio.Task[dict[str, Any]] | None = None
        # All workers are made before any runs, so a home that moves later is in a snapshot or changes this value.
        with view() as now:
            self._handovers = handovers(now)
        self._stage = "finding the data"
        self.node.serve(
            RunJob.answered_by(self.run), WatchJob.answered_by(self.status), Post.answered_by(self._mail.post)
        )

    def close(self) -> None:
        self.node.close()
        self._operator.node.close()

    async def run(self, asked: RunJob) -> bytes:
        self._running = self._running or self.node.spawn(self._run())  # The request may come twice.
        return pack(await self._running)

    def status(self, asked: WatchJob) -> tuple[str, int, dict[Any, float]]:
        """The stage, the supersteps so far, and what has been sent."""
        sent = {sample: value for sample, value in self.node.meter.items() if sample[0] in ("link_bytes", "link_usd")}
        return self._stage, self._mail.exchanges, sent

    async def _run(self) -> dict[str, Any]:
        snapshot = self._take_snapshot()
        self._mail.send(self._coordinator, "inventory", Inventory.of(snapshot))
        report: dict[str, Any] = {"plan": await self._plan()} if self._dc == self._coordinator else {}
        if self._job.dry_run:
            return report
        order = Order(*await self._mail.receive(self._coordinator, "order"))
        self._stage = "moving edges"
        if self._job.label is not None:
            await self._drop_edges_that_leave(snapshot)
        rows, report["edges_sent"] = await self._migrate(snapshot, order)
        del snapshot
        if rows:
            report |= await self._compute(Fragment.of(rows), order)
        return report

    def _take_snapshot(self) -> Snapshot:
        with self._view() as now:
            if self._handovers is None or handovers(now) != self._handovers:
                raise Unavailable("homes were moving while the snapshots were taken")
            return take_snapshot(now, self._config.topology, self._config.live, self._dc, self._job)

    async def _plan(self) -> dict[str, Any]:
        """Top-down localization through the cluster actors, and then the layout."""
        mail, tree = self._mail, self._config.tree
        skeleton = await localize(self._operator, LOCALIZE_TIMEOUT_S)
        inventories = {dc: Inventory(*await mail.receive(dc, "inventory")) for dc in tree.dcs}
        coordinator = Coordinator(self._job, self._config, inventories, skeleton)

        async def serve(dc: int) -> None:
            mail.send(dc, "order", order := coordinator.order(dc))
            if self._job.label is not None:
                mail.send(dc, "members", coordinator.look_up(await mail.receive(dc, "targets")).is_member)
            if dc in order.sites:
                ghosts = coordinator.look_up(await mail.receive(dc, "ghosts"))
                mail.send(dc, "numbers", (coordinator.vertices_at(dc), *ghosts))

        if not self._job.dry_run:
            for dc in tree.dcs:
                self.node.spawn(serve(dc))
        return coordinator.summary()

    async def _drop_edges_that_leave(self, snapshot: Snapshot) -> None:
        """Edges to vertices of other labels are not worth moving."""
        homes = snapshot.homes
        targets = sorted({target for held in homes.values() for target in held.row.targets} - set(homes), key=id_order)
        self._mail.send(self._coordinator, "targets", pack_keys(targets))
        members = {*homes, *compress(targets, unpack_numbers(await self._mail.receive(self._coordinator, "members")))}
        for key, held in homes.items():
            kept = [target in members for target in held.row.targets]
            row = Row(list(compress(held.row.targets, kept)), list(compress(held.row.weights, kept)))
            homes[key] = held._replace(row=row)

    async def _migrate(self, snapshot: Snapshot, order: Order) -> tuple[Rows, int]:
        """The rows of this site, and the number of edges sent to others."""
        mail, homes = self._mail, snapshot.homes
        bound_for = zip(sorted(homes, key=id_order), unpack_numbers(order.destinations).tolist(), strict=True)
        groups = grouped(bound_for, lambda pair: pair[1])
        rows = {key: homes[key].row for key, _ in groups.pop(self._dc, ())}

        async def receive(home: int) -> int:
            rows.update(await receive_rows(mail, home, snapshot.copies))
            return 0

        sending = (send_rows(mail, site, {key: homes[key] for key, _ in group}) for site, group in groups.items())
        return rows, sum(await gather(*sending, *map(receive, order.senders)))

    async def _compute(self, fragment: Fragment, order: Order) -> dict[str, Any]:
        mail, method, peers = self._mail, self._job.method, [site for site in order.sites if site != self._dc]
        vertices, edges = await self._number(fragment)
        edge_count = len(edges.src)
        if method.both_ways:
            edges = await both_ways(mail, peers, order.total, edges)
        part = await connect(mail, peers, order.total, vertices, edges)
        self._stage, before = "running supersteps", mail.exchanges
        columns = await method.run(part, self._job.rounds, order.source)
        return {
            "edges": edge_count,
            "supersteps": mail.exchanges - before,
            "keys": fragment.vertices,
            "numbers": pack_numbers(vertices),
            "columns": [pack_numbers(column[: part.size]) for column in columns],
        }

    async def _number(self, fragment: Fragment) -> tuple[Ints, Edges]:
        """Ask the coordinator for numbers. An edge whose target is in no snapshot is left out."""
        self._mail.send(self._coordinator, "ghosts", pack_keys(fragment.ghosts))
        own, found, theirs, their_sites = await self._mail.receive(self._coordinator, "numbers")
        vertices = unpack_rising(own)
        exists = np.append(np.ones(len(vertices), bool), unpack_numbers(found) == 1)
        numbers = np.append(vertices, unpack_rising(theirs))
        sites = np.append(np.full_like(vertices, self._dc), unpack_numbers(their_sites))
        kept = exists[fragment.dst]
        dst = (np.cumsum(exists) - 1)[fragment.dst[kept]]
        weights = fragment.weights[kept] if len(fragment.weights) else fragment.weights
        return vertices, Edges(vertices[fragment.src[kept]], numbers[dst], sites[dst], weights)
