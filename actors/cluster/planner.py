"""One epoch's thinking: from a snapshot of the root, through the policy and the guard, to moves.

This is a pure function. On Ray it has a process of its own, so that it never holds up a serving event loop.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.graph import Graph, Ints, from_masks
from ...model.trace import Trace
from ...policies.guard import Verdict, check_proposal, free_bytes, vet
from ...policies.replicas import load_policy
from ...policies.view import Proposal, View, Whole, class_masks, class_of, with_less_room
from ...policies.writers import follow_writers
from ..config import Config, Controls
from .classes import Totals
from .directory import NO_ROW, Columns
from .window import MISSED, SLOW, Remembered, as_trace, only_requests

Cells = Ints  # Pairs of a directory row and a DC, with the shape (count, 2).


@dataclass(frozen=True, eq=False)
class Snapshot:
    config: Config
    controls: Controls
    columns: Columns
    window: Remembered
    recent_copies: Cells  # Made or dropped in the last few epochs.
    recent_homes: Ints  # The rows of vertices that moved lately.
    warming_up: bool  # The root has restarted, and has seen too few requests to call any copy cold.
    totals: Totals | None = None  # If the store is large and `columns` are its listed part.


@dataclass(frozen=True, eq=False)
class Decision:
    drops: Cells
    takes: Cells
    moves: Cells  # A vertex and its new home.
    item_of_row: Ints  # The rest is kept so that any copy, made or not, can be explained.
    proposal: Proposal
    verdict: Verdict
    free_bytes: dict[int, float]  # What is left at each DC that has a capacity.


def view_of(config: Config, controls: Controls, columns: Columns, window: Remembered) -> tuple[View, Ints, Ints]:
    """A view of the items whose homes have reported, each one's row, and each row's item or -1."""
    alive = np.append(columns.holders >> columns.home & 1 == 1, False)  # The extra entry answers for NO_ROW.
    is_vertex = np.append(columns.is_vertex == 1, False)
    vertices = np.flatnonzero(alive & is_vertex)
    edges = np.flatnonzero((alive & ~is_vertex)[:-1] & alive[columns.src] & alive[columns.dst])
    rows = np.concatenate([vertices, edges])
    item_of_row = np.full(len(alive), NO_ROW)
    item_of_row[rows] = np.arange(len(rows))

    src, dst = item_of_row[columns.src[edges]], item_of_row[columns.dst[edges]]
    graph = Graph(src, dst, columns.home[rows], columns.size_bytes[rows])
    if len(window.born.rows):
        created_t, label, made = (
            np.full(len(rows) + 1, -np.inf),
            np.full(len(rows) + 1, -1),
            item_of_row[window.born.rows],
        )
        created_t[made], label[made] = (
            window.born.t,
            window.born.label,
        )  # The extra entry takes the items that are gone.
        graph = replace(graph, created_t=created_t[:-1], label=label[:-1], labels=window.labels)
    placement = from_masks(columns.holders[rows], len(config.topology.dcs))
    allowed = from_masks(columns.allowed[rows] & config.live, len(config.topology.dcs))
    for frozen in (placement, allowed, graph.home, graph.size_bytes):  # The guard goes by these.
        frozen.flags.writeable = False
    trace, order = as_trace(window.trace, item_of_row)
    view = View(config.topology, graph, trace, placement, allowed, controls.slo_target, controls.horizon_s)
    earlier = window.earlier.renumbered(item_of_row) if window.earlier and len(window.earlier.items) else None
    epoch_s, lateness = config.epoch_s * config.speedup, window.lateness[order]
    view = replace(view, epoch_s=epoch_s, missed=lateness >= MISSED, slow=lateness == SLOW, earlier=earlier)
    return view, rows, item_of_row


def as_part(view: View, totals: Totals) -> View:
    """The view of a large store's listed part."""
    graph, (stocks, complete, covered, idle_s), dc_count = view.graph, totals, len(view.topology.dcs)
    items, home_bytes, stored_bytes = np.zeros((dc_count, 2)), np.zeros(dc_count), np.zeros(dc_count)
    for dc, stock in stocks.items():
        items[dc], home_bytes[dc], stored_bytes[dc] = stock.items, stock.home_bytes, stock.home_bytes + stock.copy_bytes
    # A home counts the bytes of both kinds together, and the listed items say how those divide.
    size_bytes = items * [each.mean() if len(each) else 1 for each in np.split(graph.size_bytes, [graph.vertex_count])]
    size_bytes *= (home_bytes / np.maximum(size_bytes.sum(axis=1), 1))[:, None]
    topology = with_less_room(view.topology, np.maximum(stored_bytes - graph.size_bytes @ view.placement, 0))
    return replace(view, topology=topology, whole=Whole(items, size_bytes, complete, covered, idle_s))


def rehearsal(config: Config, controls: Controls) -> Snapshot:
    """A toy store, a ring with reads along it. Planning it loads the policy's libraries and compiles its loops."""
    vertex, none, nothing = np.arange(16), np.full(16, NO_ROW), np.empty(0, np.int64)
    home = np.tile(np.resize(config.tree.dcs, 16), 2)
    ends = np.concatenate([none, vertex]), np.concatenate([none, np.roll(vertex, -1)])
    columns = Columns(1 << home, home, np.full(32, 100), np.full(32, config.live), *ends, np.repeat([1, 0], 16))
    request = np.arange(400)
    start = request * 7 % 16
    items = np.column_stack([start, (start + 1) % 16, 16 + start]).ravel()
    trace = Trace(
        request.astype(np.float64), home[start], request % 10 == 0, np.full(400, 50.0), 3 * np.arange(401), items
    )
    return Snapshot(config, controls, columns, only_requests(trace), nothing.reshape(0, 2), nothing, warming_up=False)


def decide(snapshot: Snapshot) -> Decision:
    controls = snapshot.controls
    view, rows, item_of_row = view_of(snapshot.config, controls, snapshot.columns, snapshot.window)
    view = as_part(view, snapshot.totals) if snapshot.totals else view
    graph, now, dc_count = view.graph, view.placement, len(view.topology.dcs)
    proposal = load_policy(controls.policy)(view) if graph.item_count or view.whole else Proposal(now)
    check_proposal(view, proposal)
    if view.whole:  # A listed item is still of its class, and origins count on that.
        filled = class_masks([rule for rule in proposal.classes if rule.fill], dc_count)
        kept = (class_masks(proposal.classes, dc_count) & view.whole.covered | filled).ravel()[class_of(graph)]
        proposal = replace(proposal, placement=proposal.placement | now & from_masks(kept, dc_count))

    recent = np.zeros((graph.item_count + 1, dc_count), bool)  # The extra row takes the items that are gone.
    recent[item_of_row[snapshot.recent_copies[:, 0]], snapshot.recent_copies[:, 1]] = True
    if snapshot.warming_up:
        recent[:-1] |= now
    verdict = vet(
        view, proposal, recent=recent[:-1], budget_bytes=controls.budget_bytes, budget_copies=controls.single_copies
    )

    moves = np.empty((0, 2), np.int64)
    if controls.move_homes and controls.policy == "adaptive":
        moves = follow_writers(view, item_of_row[snapshot.recent_homes], controls.budget_bytes)

    def by_row(cells: Cells) -> Cells:
        return np.column_stack([rows[cells[:, 0]], cells[:, 1]])

    drops, takes = np.argwhere(now & ~verdict.placement), np.argwhere(verdict.placement & ~now)
    return Decision(
        by_row(drops), by_row(takes), by_row(moves), item_of_row, proposal, verdict, free_bytes(view, verdict.placement)
    )
