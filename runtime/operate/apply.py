"""`geolayer apply`: make a running store agree with a homes file or a plan.

Only the difference is carried out, and it is worked out afresh each time, so an interrupted run is just run again.
"""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...actors.cluster.snapshot import RootSnapshot, take_root_snapshot
from ...actors.messages.tree import Orders, Place
from ...actors.net.operator import Operator
from ...model.cost import Prices
from ...model.errors import InvalidInput
from ...model.formats.homes_file import read_homes
from ...model.formats.plan_file import COLUMNS as PLAN_COLUMNS
from ...model.formats.plan_file import read_plan_rows
from ...model.formats.tables import column_key, find_table
from ...model.graph import Bools, Graph, Ints
from ...model.progress import Progress
from ...model.topology import GB
from ...policies.evaluation import evaluate
from ...policies.guard import backup_copies
from ...policies.view import View

STEP_ITEMS = 2000
STEP_S = 0.5  # A step carries as many bytes as the rate allows in this time.
PRICED_REQUESTS = 50_000
PASSES = 3  # An epoch that was under way, or a write at the wrong moment, can leave a little over for another.


@dataclass(frozen=True)
class Estimate:
    kind: str  # "homes" or "plan".
    homes_to_move: int
    copies_to_make: int
    copies_to_drop: int
    bytes: int
    usd: float
    saving_usd_per_day: float | None  # On the requests that the store remembers; None if it remembers none.
    payback_days: float | None  # None if never.


@dataclass(frozen=True, eq=False)
class _Change:
    kind: str
    snapshot: RootSnapshot
    graph: Graph  # With the homes that are wanted.
    placement: Bools


class _Step(NamedTuple):
    dc: int
    orders: Orders
    size_bytes: int


async def estimate(operator: Operator, path: Path) -> Estimate:
    return _estimate(await _read(operator, path))


async def apply(operator: Operator, path: Path, bytes_per_s: float, progress: Progress) -> tuple[Estimate, Estimate]:
    """What there was to do, and what is left. A plan pauses placement, which would otherwise undo it."""
    change = await _read(operator, path)
    if change.kind == "plan":
        await operator.steer(paused=True)
    before, loop = _estimate(change), asyncio.get_running_loop()
    for _ in range(PASSES):
        steps = list(_steps(change, bytes_per_s * STEP_S))
        for number, (dc, orders, size_bytes) in enumerate(steps):
            progress("moving", number / len(steps))
            due = loop.time() + size_bytes / bytes_per_s
            await operator.ask(dc, Place({dc: orders}), timeout_s=180)
            await asyncio.sleep(due - loop.time())
        if not steps:
            break
        change = await _read(operator, path)
    return before, _estimate(change)


async def _read(operator: Operator, path: Path) -> _Change:
    is_plan = find_table(path, lambda cells: set(PLAN_COLUMNS) <= set(map(column_key, cells))) is not None
    snapshot = await take_root_snapshot(operator)
    view, graph, dc_count = snapshot.view, snapshot.view.graph, len(snapshot.view.topology.dcs)
    home = graph.home.copy()
    copies = np.zeros(view.placement.shape, bool) if is_plan else view.placement & ~graph.at_home(dc_count)
    for item, dc in _rows(path, is_plan, snapshot, operator.config.lost):
        if is_plan:
            copies[item, dc] = True
        else:
            home[item] = dc
    home[graph.vertex_count :] = home[graph.src]
    if len(barred := np.flatnonzero(~view.allowed[np.arange(len(home)), home])):
        edge = snapshot.ids.edges[barred[0] - graph.vertex_count]
        raise InvalidInput(f"{path}: a residency rule keeps the edge {edge!r} out of its source's new home")

    wanted = replace(graph, home=home)
    placement = copies | wanted.at_home(dc_count) | backup_copies(replace(view, graph=wanted))
    _check_capacities(path, view, placement)
    return _Change("plan" if is_plan else "homes", snapshot, wanted, placement)


def _rows(path: Path, is_plan: bool, snapshot: RootSnapshot, lost: int) -> Iterator[tuple[int, int]]:
    """The item that each row names, and a DC that may hold it."""
    topology, items = snapshot.view.topology, {"vertex": snapshot.ids.vertex_items, "edge": snapshot.ids.edge_items}
    if is_plan:
        rows = read_plan_rows(path, topology)
    else:
        rows = ((line, "vertex", vertex, dc) for line, vertex, dc in read_homes(path, topology))
    for line, kind, item_id, dc in rows:
        if (item := items[kind].get(item_id)) is None:
            raise InvalidInput(f"{path} line {line}: the store has no {kind} {item_id!r}; import it or drop the row")
        if not snapshot.view.allowed[item, dc]:
            why = "was failed over" if lost >> dc & 1 else "is barred by a residency rule"
            raise InvalidInput(f"{path} line {line}: {topology.names[dc]} {why}, and cannot hold {kind} {item_id!r}")
        yield item, dc


def _check_capacities(path: Path, view: View, placement: Bools) -> None:
    """A DC that is too full already may stay so."""
    for dc, site in enumerate(view.topology.dcs):
        needed, now = (view.graph.size_bytes[each[:, dc]].sum() for each in (placement, view.placement))
        if needed > max(site.capacity_gb * GB, now):
            too_much = f"{needed / GB:.3g} GB in {site.name}, whose capacity is {site.capacity_gb:g}"
            raise InvalidInput(f"{path} puts {too_much}")


def _estimate(change: _Change) -> Estimate:
    view = change.snapshot.view
    graph, prices = view.graph, Prices.of(view.topology)
    moved = change.graph.home != graph.home
    new_homes = change.graph.at_home(len(view.topology.dcs)) & moved[:, None]
    made = change.placement & ~view.placement & ~new_homes
    item, dc = np.nonzero(made | new_homes)
    transfer_usd = graph.size_bytes[item] @ np.array(prices.transfer_usd_per_byte)[graph.home[item]]
    usd = float(np.array(prices.put_usd)[dc].sum() + transfer_usd)
    saving = _saving_usd_per_day(view, change) if len(item) or (view.placement != change.placement).any() else 0.0
    return Estimate(
        kind=change.kind,
        homes_to_move=int(moved[: graph.vertex_count].sum()),
        copies_to_make=int(made.sum()),
        copies_to_drop=int((view.placement & ~change.placement & ~moved[:, None]).sum()),
        bytes=int(graph.size_bytes[item].sum()),
        usd=usd,
        saving_usd_per_day=saving,
        payback_days=usd / saving if saving and saving > 0 else None,
    )


def _saving_usd_per_day(view: View, change: _Change) -> float | None:
    trace = view.trace.select(np.arange(len(view.trace)) >= len(view.trace) - PRICED_REQUESTS)
    if not trace.span_s:
        return None
    now = evaluate(view.topology, view.graph, view.placement, trace)
    then = evaluate(view.topology, change.graph, change.placement, trace)
    return (now.billed_usd - then.billed_usd) / trace.span_s * 86400


def _steps(change: _Change, step_bytes: float) -> Iterator[_Step]:
    """Homes move first, and leave copies behind that are dropped after."""
    view, keys = change.snapshot.view, change.snapshot.keys
    graph, home = view.graph, change.graph.home
    owner = graph.owner
    with_edges = np.bincount(owner, graph.size_bytes, graph.item_count)

    def batches(order: str, dc: int, items: Ints, size_bytes: np.ndarray) -> Iterator[_Step]:
        if not len(items):
            return
        step = np.cumsum(size_bytes[items]) // step_bytes + np.arange(len(items)) // STEP_ITEMS
        for batch in np.split(items, np.flatnonzero(np.diff(step)) + 1):
            located = [(keys[item], int(home[item])) for item in batch.tolist()]
            yield _Step(dc, Orders(**{order: located}), int(size_bytes[batch].sum()))

    dcs, is_vertex = range(len(view.topology.dcs)), np.arange(graph.item_count) < graph.vertex_count
    for dc in dcs:
        yield from batches("moves", dc, np.flatnonzero(is_vertex & (graph.home == dc) & (home != dc)), with_edges)
    for dc in dcs:
        now, then = view.placement[:, dc], change.placement[:, dc]
        yield from batches("drops", dc, np.flatnonzero(now & ~then), np.zeros(graph.item_count))
        yield from batches("takes", dc, np.flatnonzero(then & ~now & (home != dc)), graph.size_bytes)
