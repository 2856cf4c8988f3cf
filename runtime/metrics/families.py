"""Every metric that a store exports, and how each is read from the actors' statistics."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from ...actors.config import Config
from ...actors.membership import State
from ...actors.meter import BUCKETS, Meter, Sample
from ...actors.net.operator import Stats, latest_controls
from ...policies.guard import REFUSALS
from .ledger import Ledger
from .roster_status import uncovered
from .status import BILLED

_SCOPE_LABELS = {"store": (), "dc": ("dc",), "actor": ("dc", "actor", "kind")}

Series = Mapping[tuple[str, ...], float]  # By label values.


@dataclass(frozen=True)
class Metered:
    """A counter or a histogram. A DC's series take in the cluster actors that run there."""

    sample: str  # Its name in the ledger.
    name: str
    help: str
    labels: tuple[str, ...] = ()
    scope: Literal["store", "dc", "actor"] = "dc"


@dataclass(frozen=True)
class Gauge:
    """A figure in a DC's statistics. It is absent while that DC does not answer."""

    name: str
    help: str
    labels: tuple[str, ...]
    read: Callable[[dict[str, Any]], Series]


COUNTERS = (
    Metered("reads", "reads", "Reads and traversals at their origin, by the layer that resolved them.", ("layer",)),
    Metered("slo_misses", "slo_misses", "Reads that were answered later than their SLO."),
    Metered("failed_requests", "failed_requests", "Reads and writes that a DC could not serve.", ("reason",)),
    Metered("usd", "cost_usd", "Dollars billed, by component.", ("component",)),
    Metered("penalty_usd", "association_penalty_usd", "The penalty on reads that span DCs. It is not billed."),
    Metered("baseline_usd", "baseline_usd", "What a fixed policy would have cost, penalty included.", ("policy",)),
    Metered("link_bytes", "link_bytes", "Bytes sent to another DC.", ("to",)),
    Metered("link_usd", "link_cost_usd", "The price of the bytes sent to another DC.", ("to",)),
    Metered("copies_created", "copies_created", "Copies made of the items homed in a DC."),
    Metered("copies_evicted", "copies_evicted", "Copies dropped of the items homed in a DC."),
    Metered("homes_moved", "homes_moved", "Vertices handed over to another home."),
    Metered("collected", "collected", "Tombstones removed, once no message could need them."),
    Metered("resyncs", "resyncs", "Times that a replication log overflowed and was replaced by a resynchronisation."),
    Metered("jobs", "jobs", "Offline jobs that ended.", ("algorithm", "outcome"), "store"),
    Metered("job_seconds", "job_seconds", "Time spent on offline jobs.", scope="store"),
    Metered("refused_moves", "refused_moves", "Moves that the guard refused.", ("reason",), "store"),
    Metered("epochs_failed", "failed_epochs", "Epochs in which the policy failed.", scope="store"),
    Metered("restarts", "restarts", "Times that an actor was found to have restarted.", scope="actor"),
)
HISTOGRAMS = (
    Metered("read_seconds", "read_duration_seconds", "The latency of reads and traversals at their origin."),
    Metered("write_seconds", "write_duration_seconds", "The latency of write requests at their origin."),
    Metered("epoch_seconds", "epoch_duration_seconds", "The time to plan an epoch and carry it out.", scope="store"),
)
GAUGES = (
    Gauge("items", "Items homed in a DC.", ("kind",), lambda s: {("vertex",): s["vertices"], ("edge",): s["edges"]}),
    Gauge("copies", "Copies that a DC holds of items homed elsewhere.", (), lambda s: {(): s["copies"]}),
    Gauge(
        "stored_bytes",
        "The billed size of what a DC holds.",
        ("role",),
        lambda s: {("home",): s["home_bytes"], ("copy",): s["copy_bytes"]},
    ),
    Gauge(
        "queue_depth",
        "Requests that wait on other DCs or the disk, and chores owed to other homes.",
        ("queue",),
        lambda s: {("requests",): s["waiting"], ("chores",): s["chores"]},
    ),
    Gauge(
        "replication_lag_changes",
        "Changes that another DC has not acknowledged.",
        ("to",),
        lambda s: {(to,): changes for to, (changes, _) in s["lag"].items()},
    ),
    Gauge(
        "replication_lag_seconds",
        "For how long another DC has acknowledged none of the changes that it is owed.",
        ("to",),
        lambda s: {(to,): seconds for to, (_, seconds) in s["lag"].items()},
    ),
    Gauge("serving_as_home", "Whether a DC takes writes and answers strong reads.", (), lambda s: {(): s["leased"]}),
    Gauge(
        "displaced_items",
        "Vertices that have yet to return to their DC, and items whose bodies their heir may not store.",
        ("reason",),
        lambda s: {("lodging",): s["lodgers"], ("sealed",): s["sealed"]},
    ),
    Gauge(
        "link_round_trip_seconds",
        "The measured round trip to another DC.",
        ("to",),
        lambda s: {(to,): rtt_ms / 1e3 for to, rtt_ms in s["rtt_ms"].items()},
    ),
)


def families(config: Config, stats: Stats, ledger: Ledger) -> list[Metric]:
    """One scrape. Counters and histograms come from the ledger, and gauges from the latest answers."""
    meters = {scope: _meters(config, ledger, scope) for scope in _SCOPE_LABELS}
    dcs = {name: each for name, each in stats.items() if each and name in config.topology.names}
    return [
        *(_counter(counter, meters[counter.scope]) for counter in COUNTERS),
        *(_histogram(histogram, meters[histogram.scope]) for histogram in HISTOGRAMS),
        *(_dc_gauge(gauge, dcs) for gauge in GAUGES),
        *_actor_gauges(config, stats),
        *_roster_metrics(config),
        *(_control_gauges(config, stats) if dcs else ()),
    ]


def _meters(config: Config, ledger: Ledger, scope: str) -> dict[tuple[str, ...], Meter]:
    """The ledger's totals, by the values of the scope's labels."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for actor in dict.fromkeys(
        [*config.sites, *ledger.actors]
    ):  # Those that have left still count, or sums would fall.
        groups.setdefault(_actor_labels(config, actor)[: len(_SCOPE_LABELS[scope])], []).append(actor)
    return {
        labels: Meter.merged([dict.fromkeys(_expected(config, config.site_of(actors[0])), 0), ledger.total(actors)])
        for labels, actors in groups.items()
    }


def _actor_labels(config: Config, actor: str) -> tuple[str, str, str]:
    names = config.topology.names
    return names[config.site_of(actor)], actor, "dc" if actor in names else "cluster"


def _expected(config: Config, dc: int) -> Iterator[Sample]:
    """The series that exist from the start, since `rate` cannot see the growth that brings a series into being."""
    others = [config.topology.names[other] for other in config.tree.dcs if other != dc]
    values = {
        "reads": ["local", "remembered", *(str(cluster.layer) for cluster in config.tree.path(dc)[1:])],
        "failed_requests": ["overload", "disk_full", "unavailable"],
        "usd": BILLED,
        "baseline_usd": ["home", "full"],
        "link_bytes": others,
        "link_usd": others,
        "refused_moves": REFUSALS[1:],
    }
    yield from ((sample, value) for sample in values for value in values[sample])
    yield from ((counter.sample,) for counter in COUNTERS if not counter.labels)


def _counter(counter: Metered, meters: Mapping[tuple[str, ...], Meter]) -> Metric:
    labels = (*_SCOPE_LABELS[counter.scope], *counter.labels)
    family = CounterMetricFamily(f"geolayer_{counter.name}", counter.help, labels=labels)
    for scope, meter in meters.items():
        for (sample, *values), total in meter.items():
            if sample == counter.sample:
                family.add_metric([*scope, *values], total)
    return family


def _histogram(histogram: Metered, meters: Mapping[tuple[str, ...], Meter]) -> Metric:
    family = HistogramMetricFamily(f"geolayer_{histogram.name}", histogram.help, labels=_SCOPE_LABELS[histogram.scope])
    for scope, meter in meters.items():
        counts = accumulate(meter[histogram.sample, bucket] for bucket in BUCKETS)
        family.add_metric(scope, list(zip(BUCKETS, counts, strict=True)), meter[(f"{histogram.sample}_sum",)])
    return family


def _dc_gauge(gauge: Gauge, dcs: Mapping[str, dict[str, Any]]) -> Metric:
    series = {(dc, *labels): value for dc, each in dcs.items() for labels, value in gauge.read(each).items()}
    return _gauge(gauge.name, gauge.help, ("dc", *gauge.labels), series)


def _actor_gauges(config: Config, stats: Stats) -> Iterator[Metric]:
    actors, labels = {_actor_labels(config, actor): each for actor, each in stats.items()}, _SCOPE_LABELS["actor"]
    up = {actor: each is not None for actor, each in actors.items()}
    memory = {actor: each["memory_bytes"] for actor, each in actors.items() if each}
    yield _gauge("actor_up", "Whether an actor answered this scrape.", labels, up)
    yield _gauge("actor_memory_bytes", "An actor's memory, without the pages of its data file.", labels, memory)


def _roster_metrics(config: Config) -> Iterator[Metric]:
    roster, names = config.roster, config.topology.names[: len(config.roster.seats)]
    states = {(names[dc], state.value): seat.state == state for dc, seat in enumerate(roster.seats) for state in State}
    yield _gauge("roster_state", "1 for the state that a DC is in.", ["dc", "state"], states)
    yield _gauge("roster_era", "The roster's era, which rises with each change.", [], {(): roster.era})
    homes = {(name,): uncovered(config) >> dc & 1 for dc, name in enumerate(names)}
    yield _gauge("uncovered", "Whether a home lacks the complete backup that it should have.", ["dc"], homes)
    takeovers = CounterMetricFamily("geolayer_takeovers", "Times that a DC was succeeded.", labels=["dc"])
    for dc, name in enumerate(names):
        takeovers.add_metric([name], sum(takeover.dc == dc for takeover in roster.takeovers))
    yield takeovers


def _control_gauges(config: Config, stats: Stats) -> Iterator[Metric]:
    controls = latest_controls(stats, config)
    yield _gauge("policy_info", "The placement policy.", ["policy"], {(controls.policy,): 1})
    yield _gauge("placement_paused", "Whether placement is paused.", [], {(): controls.paused})
    yield _gauge("slo_target_ratio", "The share of reads to keep within their SLO.", [], {(): controls.slo_target})
    by_dc = {(dc.name,): controls.slo_target if dc.slo_target is None else dc.slo_target for dc in config.topology.dcs}
    yield _gauge("origin_slo_target_ratio", "A DC's own SLO target, or else the store's.", ["dc"], by_dc)
    yield _gauge("billing_speedup_ratio", "Seconds of storage billed in a second.", [], {(): config.speedup})


def _gauge(name: str, help: str, labels: Iterable[str], series: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"geolayer_{name}", help, labels=list(labels))
    for values, value in series.items():
        family.add_metric(values, value)
    return family
