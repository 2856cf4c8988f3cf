"""The homes of an import's vertices: what the store, the files and the residency rules say, and partitioning."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...model.formats.graphs.homing import Wish
from ...model.formats.graphs.survey import Survey
from ...model.graph import Ints
from ...model.topology import members


class Homes(NamedTuple):
    dcs: Ints  # By vertex number.
    reasons: Counter[str]  # How many vertices were homed by each.


def choose_homes(survey: Survey, stored: Mapping[int, int]) -> Homes:
    """`stored` has the homes of the vertices that exist already, by number. They stay where they are."""
    topology = survey.topology
    wishes: dict[int, Wish] = {vertex: wish for vertex, wish in enumerate(survey.wishes) if wish}
    in_store = [Wish("the store, which has them already", (dc,)) for dc in range(len(topology.dcs))]
    wishes |= {vertex: in_store[dc] for vertex, dc in stored.items()}
    spread = _spread_regions(Counter(wishes.values()), len(topology.dcs))

    masks = np.full(len(survey.numbers), topology.everywhere, np.int64)
    masks[list(survey.allowed)] = list(survey.allowed.values())
    for vertex, wish in wishes.items():
        allowed = survey.allowed.get(vertex, topology.everywhere)
        masks[vertex] = next((1 << dc for dc in wish.dcs or spread[wish] if allowed >> dc & 1), 0)
    if not masks.all():
        vertex = int(masks.argmin())
        source, line = survey.bound_at[vertex]
        raise source.refusal(line, _homeless(survey, vertex, wishes.get(vertex)))

    reasons = Counter(wish.reason for wish in wishes.values()) + Counter(partitioning=len(masks) - len(wishes))
    if len(wishes) == len(masks):  # Each mask has one bit, whose position is the number of bits below it.
        return Homes(np.bitwise_count(masks - 1).astype(np.int64), reasons)
    from ...policies.partition import partition

    rows = slice(None) if survey.kept.all() else survey.kept  # Which spares a copy.
    return Homes(partition(survey.src[rows], survey.dst[rows], masks, len(topology.dcs)), reasons)


def _spread_regions(sizes: Counter[Wish], dc_count: int) -> dict[Wish, tuple[int, ...]]:
    """Rank the DCs for each region that has no known place: the largest region gets the emptiest DC."""
    load = [sum(size for wish, size in sizes.items() if wish.dcs[:1] == (dc,)) for dc in range(dc_count)]
    spread = {}
    for wish, size in sizes.most_common():
        if not wish.dcs:
            spread[wish] = tuple(sorted(range(dc_count), key=load.__getitem__))
            load[spread[wish][0]] += size
    return spread


def _homeless(survey: Survey, vertex: int, wish: Wish | None) -> str:
    names, name = survey.topology.names, survey.vertex_ids[vertex]
    if not survey.allowed[vertex] or wish is None:
        return f"the residency rules leave no DC for the vertex {name!r} and its edges; change the row or the rules"
    return (
        f"the residency rules keep this row in {', '.join(names[dc] for dc in members(survey.allowed[vertex]))}, but "
        f"the home of the vertex {name!r} is {names[wish.dcs[0]]}, from {wish.reason}; change its home or the rules"
    )
