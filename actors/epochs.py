"""The root cluster's second job: placement epochs, and the account that it can give of them."""

import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from ..model.graph import Ints
from ..policies.guard import REFUSALS
from .config import Config, Controls
from .directory import Directory
from .node import Node
from .planner import Cells, Decision, Snapshot
from .window import Window, concatenate
from .wire import Key

log = logging.getLogger("geolayer")

COPY_REST_EPOCHS = 2  # For this long, a copy that was made or dropped stays so.
HOME_REST_EPOCHS = 10

Planner = Callable[[Snapshot], Awaitable[Decision]]
Orders = dict[int, tuple[list[tuple[Key, int]], ...]]  # By DC: the copies to drop, those to take, the homes to move.


class Epochs:
    def __init__(self, node: Node, config: Config, directory: Directory, planner: Planner) -> None:
        self.window = Window(config.window_items)
        self.news = False  # Whether anything has happened that could change the last decision.
        self.notes: tuple[str, ...] = ()
        self._node = node
        self._config = config
        self._directory = directory
        self._planner = planner
        self._recent_copies: deque[Cells] = deque(maxlen=COPY_REST_EPOCHS)
        self._recent_homes: deque[Ints] = deque(maxlen=HOME_REST_EPOCHS)
        self._last: Decision | None = None
        self._inherited: tuple[Controls, int] | None = None

    async def plan(self, controls: Controls) -> Orders:
        """Decide what should move. If the policy fails, nothing does, and `notes` says why."""
        self.news, meter = False, self._node.meter
        self._compact()
        snapshot = self._snapshot(controls)
        try:
            decision = await self._planner(snapshot)
        except Exception as error:
            log.warning("the policy %r failed", controls.policy, exc_info=error)
            self.notes = (f"the policy {controls.policy!r} failed, so nothing is moving: {error}",)
            meter[("epochs_failed",)] += 1
            return {}
        self._last, self.notes = decision, decision.proposal.notes
        self._recent_copies.append(np.concatenate([decision.drops, decision.takes]))
        self._recent_homes.append(decision.moves[:, 0])
        refused = decision.verdict.refused()
        for why, count in refused.items():
            meter["refused_moves", why] += count
        self.news |= any(map(len, self._recent_copies))

        orders: Orders = {}
        keys, home = self._directory.keys, snapshot.columns.home
        for kind, cells in enumerate((decision.drops, decision.takes, decision.moves)):
            rows, dcs = cells.T
            to, named = (home[rows], dcs) if cells is decision.moves else (dcs, home[rows])
            for dc in np.unique(to).tolist():
                chosen = to == dc
                orders.setdefault(dc, ([], [], []))[kind].extend(
                    zip(map(keys.__getitem__, rows[chosen].tolist()), named[chosen].tolist(), strict=True)
                )
        return orders

    def _snapshot(self, controls: Controls) -> Snapshot:
        copies = np.concatenate([np.empty((0, 2), np.int64), *self._recent_copies])
        homes = np.concatenate([np.empty(0, np.int64), *self._recent_homes])
        columns = self._directory.snapshot()
        if self._inherited is None:
            found = int(np.bitwise_count(columns.holders).sum()) - np.count_nonzero(columns.holders)
            self._inherited = controls, min(int(found), self._config.window_items // 2)
        # Copies from before a restart stay until as many accesses have been seen, or an operator steers.
        warming_up = self._inherited[0] == controls and self.window.item_count < self._inherited[1]
        return Snapshot(self._config, controls, columns, self.window.parts(), copies, homes, warming_up)

    def explain(self, key: Key) -> list[dict[str, Any]]:
        """For each DC: an item's heat there, and what the last epoch made of it."""
        row, dc_count = self._directory.rows.get(key, -2), len(self._config.topology.dcs)
        trace = concatenate(self.window.parts())
        requests = np.searchsorted(trace.offsets, np.flatnonzero(trace.items == row), side="right") - 1
        origins, is_write = trace.origin[requests], trace.is_write[requests]
        reads, writes = (np.bincount(origins[which], minlength=dc_count).tolist() for which in (~is_write, is_write))
        accounts: list[dict[str, Any]] = [{"reads": r, "writes": w} for r, w in zip(reads, writes, strict=True)]

        last = self._last
        if last and 0 <= row < len(last.item_of_row) and (item := last.item_of_row[row]) >= 0:
            proposal = last.proposal
            for dc, account in enumerate(accounts):
                account["wanted"] = bool(proposal.placement[item, dc])
                account["reason"] = proposal.reasons[0 if proposal.reason is None else proposal.reason[item, dc]]
                account["worth_usd"] = None if proposal.worth_usd is None else float(proposal.worth_usd[item, dc])
                account["refused"] = REFUSALS[last.verdict.refusal[item, dc]] or None
        return accounts

    def _compact(self) -> None:
        new_row = self._directory.compact()
        if new_row is not None:
            self.window.renumber(new_row)
            for cells in self._recent_copies:
                cells[:, 0] = new_row[cells[:, 0]]
            self._recent_homes = deque((new_row[rows] for rows in self._recent_homes), HOME_REST_EPOCHS)
            self._last = None
