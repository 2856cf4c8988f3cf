"""Every offline policy on one scenario: planned from the history, and judged on what follows under one router."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from ..model.errors import InvalidInput
from ..model.formats.scenario import Scenario
from ..model.progress import Progress, unwatched
from ..model.topology import Topology
from .evaluation import Evaluation, evaluate
from .planning import check_target, foresight_notes, offline_policy, plan
from .replicas import DEFAULT, LIVE_ONLY, POLICIES
from .routing import Router, cheapest_cover

OFFLINE = tuple(name for name in POLICIES if name not in LIVE_ONLY)
CURVE_TARGETS = (0.0, 0.9, 0.95, 0.98, 0.995, 0.999)


@dataclass(frozen=True, eq=False)
class Outcome:
    evaluation: Evaluation
    plan_s: float  # Wall-clock.
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Comparison:
    slo_target: float
    outcomes: dict[str, Outcome]
    skipped: dict[str, str]  # Why a policy could not plan this scenario.
    curve: dict[float, Evaluation]  # The default policy at other targets.
    topology: Topology
    caveats: tuple[str, ...] = ()  # Notes that hold for every policy.

    def meets_targets(self, result: Evaluation) -> bool:
        shares = (
            (result.slo_met_at(dcs), target) for dcs, target in self.topology.slo_targets(self.slo_target).items()
        )
        return all(met is None or met >= target for met, target in shares)

    def ranked(self) -> dict[str, Evaluation]:
        """Those that meet the target first, and then the rest; each group from the cheapest."""
        results = [(name, outcome.evaluation) for name, outcome in self.outcomes.items()]
        return dict(sorted(results, key=lambda pair: (not self.meets_targets(pair[1]), pair[1].total_usd)))

    def verdict(self) -> str:
        name, best = next(iter(self.ranked().items()))
        goal = f"{100 * self.slo_target:g}% of reads within their SLO"
        if any(dc.slo_target is not None for dc in self.topology.dcs):
            goal += " (or the target of a DC that has its own)"
        if not self.meets_targets(best):
            return f"No policy keeps {goal}."
        return f"The cheapest policy that keeps {goal} is {name}."

    def notes(self) -> list[str]:
        own = [f"{name}: {text}" for name, outcome in self.outcomes.items() for text in outcome.notes]
        return [*self.caveats, *own] + [f"{name} was left out: {why}" for name, why in self.skipped.items()]


def compare(
    scenario: Scenario,
    names: Sequence[str] = OFFLINE,
    *,
    slo_target: float | None = None,
    curve_targets: Sequence[float] = (),
    router: Router = cheapest_cover,
    progress: Progress = unwatched,
) -> Comparison:
    topology, graph = scenario.topology, scenario.graph
    policies, target = {name: offline_policy(name) for name in names}, check_target(topology, slo_target)
    progress("reading the traces", 0)
    test, history = scenario.trace(scenario.folder / "test.jsonl"), scenario.history()
    turns, turn_count = count(1), 1 + len(policies) + len(curve_targets)  # Reading the traces was turn 0.

    def run(name: str, target: float, label: str) -> Outcome:
        turn = next(turns)

        def report(step: str, done: float) -> None:
            progress(label, (turn + done) / turn_count)

        report("starting", 0)
        began = time.perf_counter()
        planned = plan(topology, graph, history, policies.get(name) or offline_policy(name), target, report)
        plan_s = time.perf_counter() - began
        return Outcome(evaluate(topology, graph, planned.placement, test, router), plan_s, planned.notes)

    outcomes, skipped = {}, {}
    for name in policies:
        try:
            outcomes[name] = run(name, target, f"planning with {name}")
        except InvalidInput as error:
            skipped[name] = str(error)
    if not outcomes:
        raise InvalidInput("; ".join(skipped.values()))
    curve = {each: run(DEFAULT, each, f"planning for {each:.1%} of SLOs").evaluation for each in curve_targets}
    return Comparison(target, outcomes, skipped, curve, topology, foresight_notes(graph))
