"""From a scenario to its users, and from a policy's layout back to the scenario's items."""

from dataclasses import asdict, dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ...model.errors import InvalidInput
from ...model.formats.coordinates import distances_km, read_coordinates
from ...model.formats.scenario import Scenario
from ...model.graph import Bools, Floats, Graph, Ints
from ...model.topology import MONTH_S
from ...model.trace import Trace
from . import GP, load_policy
from .objective import CopyCosts, Reads, at_least, existing_holders, users_within
from .periods import ewma
from .problem import Settings, Users, friendships
from .simple import greedy

PERIODS_REMEMBERED = 12  # Under the moving average, an older period would weigh less than one part in 10^12.


@dataclass(frozen=True, eq=False)
class Choice:
    scenario: Scenario  # With the chosen homes.
    placement: Bools  # By item and DC. An edge goes wherever its source does.
    figures: dict[str, Any]


def choose_homes(scenario: Scenario, name: str, settings: Settings) -> Choice:
    policy, objective = load_policy(name)
    dc_count = len(scenario.topology.dcs)
    if settings.qos is not None and len(settings.qos) > dc_count:
        raise InvalidInput(f"qos has {len(settings.qos)} shares; give at most one for each of the {dc_count} DCs")
    users, notes = scenario_users(scenario)
    layout = policy(users, settings)

    costs, existing, reads = CopyCosts.of(users, settings), existing_holders(users), Reads.of(users, settings)
    bill, within = costs.bill(layout.holders, existing), users_within(users, layout.home)
    if objective == GP and reads.on_time(layout.holders) < reads.needed:
        notes.append(
            f"fewer than {settings.percentile:g}% of reads are under {settings.latency_ms:g} ms; "
            f"with a copy at every allowed DC, {reads.share_on_time(users.may_store):.1%} are"
        )
    if settings.qos is not None and (within < at_least(settings.required_qos(dc_count), len(users))).any():
        notes.append(f"the homes do not meet the required QoS, which {name} ignores; cosplay keeps to it")
    figures = {
        "policy": name,
        "objective": objective,
        "cost": bill.total(objective),
        "greedy_cost": costs.bill(greedy(users, settings).holders, existing).total(objective),
        "full_cost": costs.bill(users.may_store, existing).total(objective),
        **asdict(bill),
        "qos": (within / len(users)).tolist(),
        "reads_on_time": reads.share_on_time(layout.holders),
        "vertices": len(users),
        "homes_moved": int((layout.home != users.home).sum()),
        "copies_per_vertex": int(layout.holders.sum()) / len(users),
        "notes": notes,
    }
    owners = scenario.graph.owner
    rehomed = replace(scenario, graph=replace(scenario.graph, home=layout.home[owners]))
    return Choice(rehomed, layout.holders[owners], figures)


def scenario_users(scenario: Scenario) -> tuple[Users, list[str]]:
    """The scenario as the papers see it, and a note for whatever had to be assumed."""
    graph, topology, notes = scenario.graph, scenario.topology, []
    if graph.vertex_count == 0:
        raise InvalidInput(f"{scenario.folder / 'vertices.csv'} has no rows; add the vertices to place")
    home = graph.home[: graph.vertex_count]
    size_bytes = _bytes_by_user(graph, np.arange(graph.item_count))

    distance = np.array(topology.rtt_ms, float)[home]
    distance[np.arange(len(home)), home] = -1  # A user's own DC comes first, even beside a link that takes no time.
    places = read_coordinates(scenario.folder / "vertices.csv")
    if places is not None:
        sites = np.array([(dc.latitude, dc.longitude) for dc in topology.dcs], float)
        if np.isnan(sites).any():
            notes.append("DCs are ranked by round trip; to rank by distance, give every DC a latitude and a longitude")
        else:
            distance = np.where(np.isnan(places[:, :1]), distance, distances_km(places, sites))

    history = scenario.history() if (scenario.folder / "history.jsonl").exists() else None
    if history is not None and history.is_write.any():
        written_bytes = expected_written_bytes(graph, history)
    else:
        written_bytes = size_bytes
        notes.append("there are no writes in history.jsonl, so every item is taken to be rewritten once a month")
    friends = friendships(graph.src, graph.dst, graph.vertex_count)
    return Users(topology, friends, home, distance, size_bytes, written_bytes), notes


def expected_written_bytes(graph: Graph, history: Trace) -> Floats:
    """By user, next month's writes: cosplay's moving average over the history, cut into periods of about a month."""
    span_s = history.span_s or MONTH_S
    period_s = span_s / max(1, round(span_s / MONTH_S))
    age = (np.minimum(history.t.max() - history.t, span_s * (1 - 1e-9)) // period_s)[history.request_of]
    written = history.is_write[history.request_of]
    ages = reversed(range(min(round(span_s / period_s), PERIODS_REMEMBERED)))
    observed = (_bytes_by_user(graph, history.items[written & (age == periods_ago)]) for periods_ago in ages)
    return reduce(ewma, observed, np.empty(0)) * MONTH_S / period_s


def _bytes_by_user(graph: Graph, items: Ints) -> Floats:
    return np.bincount(graph.owner[items], graph.size_bytes[items], graph.vertex_count).astype(np.float64)
