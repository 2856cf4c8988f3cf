"""The integer program of Eq. 6, solved with HiGHS: every read of the history within its SLO, at the least cost.

Eq. 5's spread of latencies is not linear. It is taken here between round trips, pair by pair, and with each latency
at the end of its range that makes the spread least. So the program's optimum is a true lower bound on the cost.
"""

from collections import Counter
from itertools import pairwise, permutations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from ...model.cost import LAMBDA_1, LAMBDA_2, Prices
from ...model.errors import InvalidInput
from ...model.graph import Bools
from ..evaluation import evaluate
from ..holding import holding_usd, required_copies, room_bytes, stored_bytes
from ..view import Proposal, View

MAX_ROUTES = 250_000  # Distinct reads of an item, times DCs.
_TIME_LIMIT_S = 120
_GAP = 1e-4
_INFEASIBLE = 2  # A status of `milp`.


class TooLarge(InvalidInput):
    """The history is more than the integer program can take."""


def exact(view: View) -> Proposal:
    view.progress("building the integer program", 0)
    placement, bound_usd = solve(view)
    found_usd = evaluate(view.topology, view.graph, placement, view.trace).total_usd
    note = f"this costs ${found_usd:.6g} on the history; none that meets every SLO costs under ${bound_usd:.6g}"
    return Proposal(placement, ("the integer program chose it",), notes=(note,))


def solve(view: View) -> tuple[Bools, float]:
    """The best placement found, and a lower bound on the cost of any."""
    graph, trace, (item_count, dc_count) = view.graph, view.trace, view.placement.shape
    patterns = _patterns(view)
    required, writes = required_copies(view), trace.counts(item_count, dc_count, writes=True)
    hold_usd = holding_usd(view, writes).astype(float)
    fixed_usd = hold_usd[required].sum() + writes.sum(axis=0) @ Prices.of(view.topology).put_usd

    program = _Program()
    copies: dict[tuple[int, int], int] = {}
    for pattern, count in patterns.items():
        for (item, dc), serves in _add_read(program, view, pattern, count).items():
            if not required[item, dc]:
                if (item, dc) not in copies:
                    copies[item, dc] = program.variable(hold_usd[item, dc])
                program.at_most({serves: 1, copies[item, dc]: -1}, 0)
        fixed_usd -= count * view.topology.penalty_usd * LAMBDA_1  # A read's first DC is free.
    for site, free_bytes in enumerate(room_bytes(view) - stored_bytes(graph.size_bytes, required)):
        if free_bytes < np.inf:
            sizes = {copy: graph.size_bytes[item] for (item, dc), copy in copies.items() if dc == site}
            program.at_most(sizes, max(free_bytes, 0))

    view.progress("solving the integer program", 0.2)
    chosen, bound_usd = program.solve()
    for cell, copy in copies.items():
        required[cell] = chosen[copy]
    return required, float(fixed_usd + bound_usd)


_Pattern = tuple[int, float, tuple[int, ...]]  # Origin, SLO and items.


def _patterns(view: View) -> Counter[_Pattern]:
    reads = view.trace.reads
    items = reads.items.tolist()
    contents = (tuple(sorted(items[start:end])) for start, end in pairwise(reads.offsets.tolist()))
    patterns = Counter(zip(reads.origin.tolist(), reads.slo_ms.tolist(), contents, strict=True))
    routes = sum(len(items) for _, _, items in patterns) * len(view.topology.dcs)
    if routes > MAX_ROUTES:
        raise TooLarge(
            f"the policy `exact` takes up to {MAX_ROUTES:,} routing choices and this history has {routes:,}; "
            "shorten it, or use `adaptive` with --slo-target 1"
        )
    return patterns


def _add_read(program: "_Program", view: View, pattern: _Pattern, count: int) -> dict[tuple[int, int], int]:
    """Add `count` reads of a pattern. Returns, by item and DC, the variable that says the DC serves the item."""
    topology, prices, (origin, slo_ms, listed) = view.topology, Prices.of(view.topology), pattern
    times = Counter(listed)
    size = {item: int(view.graph.size_bytes[item]) * times[item] for item in times}
    serves, used, slowest_ms = {}, {}, {}
    for dc in range(len(topology.dcs)):
        allowed = [item for item in times if view.allowed[item, dc]]
        able = [item for item in allowed if topology.latency_ms(origin, dc, size[item]) <= slo_ms]
        if not able:
            continue
        used[dc] = program.variable(count * prices.penalty_usd * LAMBDA_1)
        for item in able:
            serves[item, dc] = program.variable(count * prices.read(origin, dc, times[item], size[item]))
            program.at_most({serves[item, dc]: 1, used[dc]: -1}, 0)
        slowest_ms[dc] = topology.latency_ms(origin, dc, sum(map(size.__getitem__, able)))
        if slowest_ms[dc] > slo_ms:
            sending_ms = {serves[item, dc]: size[item] * 8 / (topology.mbps[origin][dc] * 1e3) for item in able}
            program.at_most(sending_ms, slo_ms - topology.rtt_ms[origin][dc])
    for item in times:
        program.exactly_one([serves[item, dc] for dc in used if (item, dc) in serves])

    remote = [dc for dc in used if dc != origin]
    if len(remote) > 1:
        spread = program.variable(count * prices.penalty_usd * LAMBDA_2, binary=False)
        for near, far in permutations(remote, 2):
            if (least := topology.rtt_ms[origin][far] / slowest_ms[near] - 1) > 0:
                program.at_most({used[near]: least, used[far]: least, spread: -1}, least)
    return serves


class _Program:
    """A mixed integer program, built a variable and a constraint at a time."""

    def __init__(self) -> None:
        self.usd: list[float] = []
        self.binary: list[bool] = []
        self.terms: list[tuple[int, int, float]] = []
        self.limits: list[tuple[float, float]] = []

    def variable(self, usd: float, binary: bool = True) -> int:
        self.usd.append(usd)
        self.binary.append(binary)
        return len(self.usd) - 1

    def at_most(self, weights: dict[int, float], high: float, low: float = -np.inf) -> None:
        self.terms += [(len(self.limits), variable, weight) for variable, weight in weights.items()]
        self.limits.append((low, high))

    def exactly_one(self, variables: list[int]) -> None:
        self.at_most(dict.fromkeys(variables, 1), 1, low=1)

    def solve(self) -> tuple[Bools, float]:
        """Which variables are set in the best solution found, and a lower bound on any solution's cost."""
        if not self.usd and all(low <= 0 for low, _ in self.limits):
            return np.zeros(0, bool), 0.0
        impossible = InvalidInput(
            "no placement meets every SLO within the DCs' capacities and the residency rules; "
            "use the policy `adaptive`, which reports how many can be met"
        )
        if not self.terms:
            raise impossible
        row, column, weight = zip(*self.terms, strict=True)
        matrix = coo_array((weight, (row, column)), (len(self.limits), len(self.usd)), dtype=float)
        scale = float(np.mean(self.usd)) or 1  # HiGHS's tolerances are absolute, and these costs are millionths.
        result = milp(
            np.array(self.usd) / scale,
            integrality=np.array(self.binary, int),
            bounds=Bounds(0, np.where(self.binary, 1, np.inf)),  # pyright: ignore[reportArgumentType]
            constraints=LinearConstraint(matrix, *np.transpose(self.limits)),
            options={"time_limit": _TIME_LIMIT_S, "mip_rel_gap": _GAP},
        )
        if result.status == _INFEASIBLE:
            raise impossible
        if result.x is None:
            raise TooLarge(f"the policy `exact` found no placement in {_TIME_LIMIT_S} s; shorten the history")
        return result.x > 0.5, result.mip_dual_bound * scale
