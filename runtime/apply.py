"""`geolayer apply`: make a running store agree with a homes file or a plan.

Only the difference is carried out, and it is worked out afresh each time, so an interrupted run is just run again.
"""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..actors.operator import Operator
from ..actors.picture import Picture, take_picture
from ..model.cost import Prices
from ..model.errors import InvalidInput
from ..model.graph import Bools, Graph, Ints
from ..model.homes_file import read_homes
from ..model.plan_file import COLUMNS as PLAN_COLUMNS
from ..model.plan_file import read_plan_rows
from ..model.progress import Progress
from ..model.tables import column_key, find_table
from ..model.topology import GB
from ..policies.evaluation import evaluate
from ..policies.guard import backup_copies
from ..policies.view import View

STEP_ITEMS = 2000
STEP_S = 0.5  # A step carries as many bytes as the rate allows in this time.
PRICED_REQUESTS = 50_000
DROP, TAKE, MOVE = range(3)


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
    picture: Picture
    graph: Graph  # With the homes that are wanted.
    placement: Bools


async def estimate(operator: Operator, path: Path) -> Estimate:
    return _estimate(await _read(operator, path))


async def apply(operator: Operator, path: Path, bytes_per_s: float, progress: Progress) -> tuple[Estimate, Estimate]:
    """What there was to do, and what is left. A plan pauses placement, which would otherwise undo it."""
    change = await _read(operator, path)
    if change.kind == "plan":
        await operator.steer(paused=True)
    before, loop = _estimate(change), asyncio.get_running_loop()
    for _ in range(3):  # An epoch that was under way, or a write at the wrong moment, can leave a little over.
        steps = list(_steps(change, bytes_per_s * STEP_S))
        for number, (dc, orders, size_bytes) in enumerate(steps):
            progress("moving", number / len(steps))
            due = loop.time() + size_bytes / bytes_per_s
            await operator.ask(dc, "place", {dc: orders}, timeout_s=180)
            await asyncio.sleep(due - loop.time())
        if not steps:
            break
        change = await _read(operator, path)
    return before, _estimate(change)


async def _read(operator: Operator, path: Path) -> _Change:
    is_plan = find_table(path, lambda cells: set(PLAN_COLUMNS) <= set(map(column_key, cells))) is not None
    picture = await take_picture(operator)
    view, ids = picture.view, picture.ids
    graph, topology = view.graph, view.topology
    rows = (
        read_plan_rows(path, topology) if is_plan else ((n, "vertex", v, dc) for n, v, dc in read_homes(path, topology))
    )
    items = {"vertex": ids.vertex_items, "edge": ids.edge_items}
    home, listed = graph.home.copy(), np.zeros(view.placement.shape, bool)
    for line, kind, item_id, dc in rows:
        if (item := items[kind].get(item_id)) is None:
            raise InvalidInput(f"{path} line {line}: the store has no {kind} {item_id!r}; import it or drop the row")
        if not view.allowed[item, dc]:
            why = "was failed over" if operator.config.lost >> dc & 1 else "is barred by a residency rule"
            raise InvalidInput(f"{path} line {line}: {topology.names[dc]} {why}, and cannot hold {kind} {item_id!r}")
        listed[item, dc] = True
        if not is_plan:
            home[item] = dc
    home[graph.vertex_count :] = home[graph.src]
    if len(barred := np.flatnonzero(~view.allowed[np.arange(len(home)), home])):
        edge = ids.edges[barred[0] - graph.vertex_count]
        raise InvalidInput(f"{path}: a residency rule keeps the edge {edge!r} out of its source's new home")

    wanted = replace(graph, home=home)
    kept = listed if is_plan else view.placement & ~graph.at_home(len(topology.dcs))
    placement = kept | wanted.at_home(len(topology.dcs)) | backup_copies(replace(view, graph=wanted))
    for dc, site in enumerate(topology.dcs):
        needed, now = (graph.size_bytes[each[:, dc]].sum() for each in (placement, view.placement))
        if needed > max(site.capacity_gb * GB, now):
            raise InvalidInput(
                f"{path} puts {needed / GB:.3g} GB in {site.name}, whose capacity is {site.capacity_gb:g}"
            )
    return _Change("plan" if is_plan else "homes", picture, wanted, placement)


def _estimate(change: _Change) -> Estimate:
    view = change.picture.view
    graph, prices = view.graph, Prices.of(view.topology)
    moved = change.graph.home != graph.home
    new_homes = change.graph.at_home(len(view.topology.dcs)) & moved[:, None]
    made = change.placement & ~view.placement & ~new_homes
    item, dc = np.nonzero(made | new_homes)
    usd = float(
        np.array(prices.put_usd)[dc].sum()
        + graph.size_bytes[item] @ np.array(prices.transfer_usd_per_byte)[graph.home[item]]
    )
    saving = _saving_usd_per_day(view, change) if len(item) or (view.placement != change.placement).any() else 0.0
    return Estimate(
        change.kind,
        int(moved[: graph.vertex_count].sum()),
        int(made.sum()),
        int((view.placement & ~change.placement & ~moved[:, None]).sum()),
        int(graph.size_bytes[item].sum()),
        usd,
        saving,
        usd / saving if saving and saving > 0 else None,
    )


def _saving_usd_per_day(view: View, change: _Change) -> float | None:
    trace = view.trace.select(np.arange(len(view.trace)) >= len(view.trace) - PRICED_REQUESTS)
    if not trace.span_s:
        return None
    now = evaluate(view.topology, view.graph, view.placement, trace)
    then = evaluate(view.topology, change.graph, change.placement, trace)
    return (now.billed_usd - then.billed_usd) / trace.span_s * 86400


def _steps(change: _Change, step_bytes: float) -> Iterator[tuple[int, tuple[list[tuple[bytes, int]], ...], int]]:
    """Each step's DC, its orders and their bytes. Homes move first, and leave copies behind that are dropped after."""
    view, keys = change.picture.view, change.picture.keys
    graph, home = view.graph, change.graph.home
    owner = np.concatenate([np.arange(graph.vertex_count), graph.src])
    with_edges = np.bincount(owner, graph.size_bytes, graph.item_count)

    def batches(order: int, dc: int, items: Ints, size_bytes: np.ndarray) -> Iterator[tuple[int, tuple, int]]:
        step = np.cumsum(size_bytes[items]) // step_bytes + np.arange(len(items)) // STEP_ITEMS
        for batch in np.split(items, np.flatnonzero(np.diff(step)) + 1) if len(items) else ():
            located = [(keys[item], int(home[item])) for item in batch.tolist()]
            yield (
                dc,
                tuple(located if each == order else [] for each in (DROP, TAKE, MOVE)),
                int(size_bytes[batch].sum()),
            )

    dcs, is_vertex = range(len(view.topology.dcs)), np.arange(graph.item_count) < graph.vertex_count
    for dc in dcs:
        yield from batches(MOVE, dc, np.flatnonzero(is_vertex & (graph.home == dc) & (home != dc)), with_edges)
    for dc in dcs:
        now, then = view.placement[:, dc], change.placement[:, dc]
        yield from batches(DROP, dc, np.flatnonzero(now & ~then), np.zeros(graph.item_count))
        yield from batches(TAKE, dc, np.flatnonzero(then & ~now & (home != dc)), graph.size_bytes)
