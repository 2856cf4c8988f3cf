"""The one check between any policy's proposal and the store."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.births import BirthRule
from ..model.classes import ClassRule
from ..model.errors import InvalidInput
from ..model.graph import Bools, Ints
from ..model.topology import GB
from .view import Proposal, View

REFUSALS = ("", "home", "min_copies", "residency", "recent", "capacity", "budget")


@dataclass(frozen=True, eq=False)
class Verdict:
    placement: Bools
    refusal: NDArray[np.uint8]  # By item and DC, an index into REFUSALS; 0 where the policy had its way.

    def refused(self) -> Counter[str]:
        counts = np.bincount(self.refusal[self.refusal > 0])
        return Counter({REFUSALS[code]: int(count) for code, count in enumerate(counts) if count})


def vet(
    view: View,
    proposal: Proposal,
    *,
    recent: Bools | None = None,
    budget_bytes: float = math.inf,
    budget_copies: float = math.inf,
) -> Verdict:
    """As much of `proposal` as is safe. `recent` marks the copies that were made or dropped too lately to undo."""
    check_proposal(view, proposal)
    now, size_bytes = view.placement, view.graph.size_bytes
    placement = proposal.placement.copy()
    refusal = np.zeros(now.shape, np.uint8)

    def overrule(where: Bools | tuple[Ints, Ints | int], held: bool, why: str) -> None:
        placement[where] = held
        refusal[where] = REFUSALS.index(why)

    if recent is not None:
        overrule(recent & now & ~placement, True, "recent")
        overrule(recent & ~now & placement, False, "recent")
    overrule(placement & ~view.allowed, False, "residency")
    homes = view.graph.at_home(now.shape[1])
    overrule(homes & ~placement, True, "home")
    backups = backup_copies(view)
    overrule(backups & ~placement, True, "min_copies")

    if min(budget_bytes, budget_copies, *(site.capacity_gb for site in view.topology.dcs)) == math.inf:
        return Verdict(placement, refusal)

    item, dc = np.nonzero(placement & ~now & ~homes & ~backups)
    if proposal.worth_usd is not None:
        best_first = np.argsort(-proposal.worth_usd[item, dc] / np.maximum(size_bytes[item], 1), kind="stable")
        item, dc = item[best_first], dc[best_first]
    for index, site in enumerate(view.topology.dcs):
        if site.capacity_gb < math.inf:
            room_bytes = (
                site.capacity_gb * GB - size_bytes[placement[:, index] & (now | homes | backups)[:, index]].sum()
            )
            wanted = item[dc == index]
            overrule((wanted[_beyond(size_bytes[wanted], room_bytes)], index), False, "capacity")
    fits = placement[item, dc]
    item, dc = item[fits], dc[fits]
    late = _beyond(size_bytes[item], budget_bytes) | (np.arange(len(item)) >= budget_copies)
    overrule((item[late], dc[late]), False, "budget")
    return Verdict(placement, refusal)


def backup_copies(view: View) -> Bools:
    """With `min_copies = 2`, each item's second copy: at the allowed DC nearest its home."""
    backups = np.zeros(view.placement.shape, bool)
    if view.topology.min_copies > 1:
        others = view.allowed & ~view.graph.at_home(len(view.topology.dcs))
        nearest = np.where(others, np.array(view.topology.rtt_ms)[view.graph.home], np.inf).argmin(axis=1)
        backups[np.arange(len(backups)), nearest] = others.any(axis=1)
    return backups


def free_bytes(view: View, placement: Bools) -> dict[int, float]:
    """What `placement` leaves for new items, at each DC that has a capacity."""
    limited = {dc: site.capacity_gb for dc, site in enumerate(view.topology.dcs) if site.capacity_gb < math.inf}
    return {dc: gb * GB - float(view.graph.size_bytes[placement[:, dc]].sum()) for dc, gb in limited.items()}


def _beyond(sizes: Ints, room: float) -> Bools:
    """Which of `sizes`, taken in order, do not fit. One that could never fit holds up none of those after it."""
    too_large = sizes > room
    return too_large | (np.cumsum(np.where(too_large, 0, sizes)) > room)


def check_proposal(view: View, proposal: Proposal) -> None:
    if not isinstance(proposal, Proposal):
        raise InvalidInput(f"a policy must return a Proposal, not {type(proposal).__name__}")
    placement = proposal.placement
    if not isinstance(placement, np.ndarray) or placement.dtype != bool:
        raise InvalidInput("a Proposal's placement must be a numpy array of booleans")
    for array in (placement, proposal.reason, proposal.worth_usd):
        if array is not None and array.shape != view.placement.shape:
            raise InvalidInput(f"a Proposal's arrays must have the shape {view.placement.shape}: items by DCs")
    if not all(isinstance(rule, BirthRule) and type(rule.holders) is int for rule in proposal.births):
        raise InvalidInput("a Proposal's births must be BirthRules, each with a plain int as its mask of holders")
    for rule in proposal.classes:
        is_plain = isinstance(rule, ClassRule) and tuple(map(type, rule)) == (int, bool, int, bool)
        if not is_plain or not 0 <= rule.home < len(view.topology.dcs) or rule.holders & ~view.topology.everywhere:
            raise InvalidInput("a Proposal's classes must be ClassRules of plain ints and bools, which name its DCs")
