"""`geolayer apply`: make a running store agree with a homes file or a plan.

Only the difference is carried out, and it is worked out afresh each time, so an interrupted run is just run again. The
store is read a page at a time, so memory follows the size of the file.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...actors.cluster.skeleton import scan_homes
from ...actors.cluster.snapshot import take_root_snapshot
from ...actors.config import Config
from ...actors.messages.cold import GetListings
from ...actors.messages.tree import Orders, Place
from ...actors.net.operator import Operator
from ...actors.records import Key, describe, edge_key, vertex_key
from ...model.cost import Prices
from ...model.errors import InvalidInput
from ...model.formats.homes_file import read_homes
from ...model.formats.plan_file import COLUMNS as PLAN_COLUMNS
from ...model.formats.plan_file import read_plan_rows
from ...model.formats.tables import column_key, find_table
from ...model.graph import Ints, from_masks, to_masks
from ...model.progress import Progress, unwatched
from ...model.topology import GB
from ...policies.evaluation import evaluate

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


class _Items(NamedTuple):
    keys: Sequence[Key]
    owners: Sequence[Key]  # Each vertex itself, and each edge's source.
    home: Ints
    holders: Ints
    allowed: Ints
    size_bytes: Ints


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    is_plan: bool
    wanted: dict[Key, int]  # A plan's mask of copies for each item, or each vertex's home.
    left: dict[Key, int] = field(default_factory=dict)  # The homes that vertices have left, where copies stay behind.

    def outcome(self, config: Config, items: _Items) -> tuple[Ints, Ints]:
        """The homes and the holders that the items should have."""
        if self.is_plan:
            home, copies = items.home, _look_up(self.wanted, items.keys, 0)
        else:
            home = _look_up(self.wanted, items.owners, -1)
            home, left = np.where(home < 0, items.home, home), _look_up(self.left, items.owners, -1)
            copies = items.holders & ~(1 << np.where(left < 0, items.home, left))
        cases, case_of = np.unique([home, items.allowed], axis=1, return_inverse=True)
        backups = np.array([config.backup(*case) for case in cases.T.tolist()], np.int64)
        return home, copies | 1 << home | backups[case_of]


class _Difference(NamedTuple):
    estimate: Estimate
    moves: Counter[tuple[Key, int]]  # By vertex and present home, its bytes with those of its edges.


async def estimate(operator: Operator, path: Path, progress: Progress = unwatched) -> Estimate:
    return (await _compare(operator, await _read(operator, path, progress), progress)).estimate


async def apply(operator: Operator, path: Path, bytes_per_s: float, progress: Progress) -> tuple[Estimate, Estimate]:
    """What there was to do, and what is left. A plan pauses placement, which would otherwise undo it."""
    file = await _read(operator, path, progress)
    before = left = await _compare(operator, file, progress)
    if file.is_plan:
        await operator.steer(paused=True)
    for _ in range(PASSES):
        if not (left.moves or left.estimate.copies_to_make or left.estimate.copies_to_drop):
            break
        await _carry_out(operator, file, left.moves, _Steps(operator, bytes_per_s), progress)
        left = await _compare(operator, file, progress)
    return before.estimate, left.estimate


async def _read(operator: Operator, path: Path, progress: Progress) -> _File:
    """Each row must name an item of the store, and a DC that may hold it."""
    progress("checking the file", 0)
    is_plan = find_table(path, lambda cells: set(PLAN_COLUMNS) <= set(map(column_key, cells))) is not None
    await operator.homes()
    config, wanted, topology = operator.config, dict[Key, int](), operator.config.topology
    if is_plan:
        named = read_plan_rows(path, topology)
        rows = ((line, (edge_key if kind == "edge" else vertex_key)(name), dc) for line, kind, name, dc in named)
    else:
        rows = ((line, vertex_key(vertex), dc) for line, vertex, dc in read_homes(path, topology))
    while batch := list(islice(rows, STEP_ITEMS)):
        replies = await operator.ask_all(GetListings([key for _, key, _ in batch]))
        allowed = {listing.key: listing.allowed & config.live for reply in replies for listing in reply}
        for line, key, dc in batch:
            if key not in allowed:
                raise InvalidInput(f"{path} line {line}: the store has no {describe(key)}; import it or drop the row")
            if not allowed[key] >> dc & 1:
                why = "was failed over" if config.lost >> dc & 1 else "is barred by a residency rule"
                raise InvalidInput(f"{path} line {line}: {topology.names[dc]} {why}, and cannot hold {describe(key)}")
            wanted[key] = wanted.get(key, 0) | 1 << dc if is_plan else dc
    return _File(path, is_plan, wanted)


async def _pages(operator: Operator, step: str, progress: Progress) -> AsyncIterator[_Items]:
    for is_edge, first, share in ((False, 0, 0.1), (True, 0.1, 0.9)):
        async for dc, page in scan_homes(
            operator, is_edge, lambda done, a=first, b=share: progress(step, a + b * done)
        ):
            if page.keys:
                holders, allowed, size_bytes = np.array([page.holders, page.allowed, page.size_bytes], np.int64)
                home = np.full(len(page.keys), dc)
                yield _Items(page.keys, page.src or page.keys, home, holders, allowed, size_bytes)


async def _compare(operator: Operator, file: _File, progress: Progress) -> _Difference:
    config, moves = operator.config, Counter[tuple[Key, int]]()
    prices, dc_count = Prices.of(config.topology), len(config.topology.dcs)
    made = dropped = sent_bytes = 0
    usd, stored_bytes = 0.0, np.zeros((2, dc_count))  # Now, and then.
    async for items in _pages(operator, "comparing", progress):
        home, holders = file.outcome(config, items)
        for barred in np.flatnonzero(items.allowed >> home & 1 == 0)[:1].tolist():
            edge = describe(items.keys[barred])
            raise InvalidInput(f"{file.path}: a residency rule keeps the {edge} out of its source's new home")
        moved = home != items.home
        for item in np.flatnonzero(moved).tolist():
            moves[items.owners[item], int(items.home[item])] += int(items.size_bytes[item])
        new_copies = holders & ~items.holders & ~(1 << home)
        made += int(np.bitwise_count(new_copies).sum())
        dropped += int(np.bitwise_count(items.holders & ~holders)[~moved].sum())
        item, dc = np.nonzero(from_masks(new_copies | moved << home, dc_count))
        sent_bytes += int(items.size_bytes[item].sum())
        transfer_usd = items.size_bytes[item] @ np.array(prices.transfer_usd_per_byte)[items.home[item]]
        usd += float(np.array(prices.put_usd)[dc].sum() + transfer_usd)
        stored_bytes += [items.size_bytes @ from_masks(each, dc_count) for each in (items.holders, holders)]
    for site, now, then in zip(config.topology.dcs, *stored_bytes, strict=True):
        if then > max(site.capacity_gb * GB, now):  # A DC that is too full already may stay so.
            too_much = f"{then / GB:.3g} GB in {site.name}, whose capacity is {site.capacity_gb:g}"
            raise InvalidInput(f"{file.path} puts {too_much}")
    saving = await _saving_usd_per_day(operator, file) if moves or made or dropped else 0.0
    payback_days = usd / saving if saving and saving > 0 else None
    kind = "plan" if file.is_plan else "homes"
    return _Difference(Estimate(kind, len(moves), made, dropped, sent_bytes, usd, saving, payback_days), moves)


async def _saving_usd_per_day(operator: Operator, file: _File) -> float | None:
    """On the items that the root lists."""
    snapshot = await take_root_snapshot(operator)
    view, graph, keys = snapshot.view, snapshot.view.graph, snapshot.keys
    trace = view.trace.select(np.arange(len(view.trace)) >= len(view.trace) - PRICED_REQUESTS)
    if not trace.span_s:
        return None
    owners = [keys[owner] for owner in graph.owner.tolist()]
    items = _Items(keys, owners, graph.home, to_masks(view.placement), to_masks(view.allowed), graph.size_bytes)
    home, holders = file.outcome(operator.config, items)
    now = evaluate(view.topology, graph, view.placement, trace)
    then = evaluate(view.topology, replace(graph, home=home), from_masks(holders, len(view.topology.dcs)), trace)
    return (now.billed_usd - then.billed_usd) / trace.span_s * 86400


class _Steps:
    """It gathers orders into steps, and carries those out no faster than the rate."""

    def __init__(self, operator: Operator, bytes_per_s: float) -> None:
        self._operator, self._bytes_per_s = operator, bytes_per_s
        self._open = defaultdict[tuple[str, int], list[tuple[Key, int]]](list)  # By kind of order and DC.
        self._size_bytes = Counter[tuple[str, int]]()

    async def add(self, order: str, dc: int, key: Key, home: int, size_bytes: int) -> None:
        self._open[order, dc].append((key, home))
        self._size_bytes[order, dc] += size_bytes
        if len(self._open[order, dc]) >= STEP_ITEMS or self._size_bytes[order, dc] >= self._bytes_per_s * STEP_S:
            await self._take(order, dc)

    async def finish(self) -> None:
        for order, dc in sorted(self._open):  # Drops make room for takes.
            await self._take(order, dc)

    async def _take(self, order: str, dc: int) -> None:
        loop = asyncio.get_running_loop()
        due = loop.time() + self._size_bytes.pop((order, dc)) / self._bytes_per_s
        await self._operator.ask(dc, Place({dc: Orders(**{order: self._open.pop((order, dc))})}), timeout_s=180)
        await asyncio.sleep(due - loop.time())


async def _carry_out(
    operator: Operator, file: _File, moves: Counter[tuple[Key, int]], steps: _Steps, progress: Progress
) -> None:
    """Homes move first, and leave copies behind that are dropped after."""
    for number, ((vertex, home), size_bytes) in enumerate(moves.items()):
        if number % 100 == 0:
            progress("moving homes", number / len(moves))
        await steps.add("moves", home, vertex, file.wanted[vertex], size_bytes)
    await steps.finish()
    file, dc_count = replace(file, left=dict(moves.keys())), len(operator.config.topology.dcs)
    async for items in _pages(operator, "moving copies", progress):
        home, holders = file.outcome(operator.config, items)
        for order, dcs in (("drops", items.holders & ~holders), ("takes", holders & ~items.holders)):
            for item, dc in np.argwhere(from_masks(dcs * (home == items.home), dc_count)).tolist():
                size_bytes = int(items.size_bytes[item]) * (order == "takes")
                await steps.add(order, dc, items.keys[item], int(home[item]), size_bytes)
    await steps.finish()


def _look_up(table: dict[Key, int], keys: Sequence[Key], default: int) -> Ints:
    return np.fromiter(map(table.get, keys, repeat(default)), np.int64, len(keys))
