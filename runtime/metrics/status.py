"""One picture of a store, put together from what each actor says of itself."""

from dataclasses import asdict
from typing import Any

from ...actors.config import Config
from ...actors.meter import Meter
from ...actors.net.operator import Operator, Stats, latest_controls, total_meter
from ...model.layers import Cluster
from ..connection import Connection
from .roster_status import roster_status, roster_warnings

BILLED = ("storage", "read", "write", "movement", "control", "analytics")
COMPONENTS = (*BILLED, "association")
LAG_WARNING_S = 5
RTT_SLACK_MS, RTT_SLACK = 20, 0.3  # How far a measured round trip may be from the topology's.


async def read_status(connection: Connection, operator: Operator) -> dict[str, Any]:
    stats = await operator.stats()
    status = summarize(operator.config, stats)
    settings = connection.settings
    if not (connection.running.keeper and settings.wan == "emulate"):  # Then the topology is what sets them.
        status["warnings"] += _round_trip_warnings(status["links"])
    where = {"store": connection.name, "ray_address": connection.running.address or None, "wan": settings.wan}
    return where | {"metrics_url": connection.running.metrics_url} | status


async def summary_now(operator: Operator, timeout_s: float = 3) -> dict[str, Any]:
    stats = await operator.stats(timeout_s)  # First, as the answers may bring a newer roster.
    return summarize(operator.config, stats)


def summarize(config: Config, stats: Stats) -> dict[str, Any]:
    names, meter = config.topology.names, total_meter(stats)
    dcs = {name: each for name, each in stats.items() if each and name in names}
    return {
        **{count: sum(each[count] for each in dcs.values()) for count in ("vertices", "edges", "copies")},
        **asdict(latest_controls(stats, config)),
        "speedup": config.speedup,
        "class_copies": (stats.get(config.tree.name) or {}).get("classes"),
        **roster_status(config, stats),
        **traffic(meter),
        "slo_met_by_dc": {name: slo_met(Meter(each["meter"])) for name, each in dcs.items()},
        "slo_target_by_dc": {dc.name: dc.slo_target for dc in config.topology.dcs if dc.slo_target is not None},
        "actors": [_actor(config, name, each) for name, each in stats.items()],
        "links": [
            {
                "from": name,
                "to": other,
                "rtt_ms": config.topology.rtt_ms[names.index(name)][names.index(other)],
                "measured_rtt_ms": each["rtt_ms"].get(other),
                "bytes": int(meter.get(("link_bytes", name, other), 0)),
                "usd": meter.get(("link_usd", name, other), 0),
                "lag_changes": changes,
                "lag_s": seconds,
            }
            for name, each in dcs.items()
            for other, (changes, seconds) in each["lag"].items()
        ],
        "warnings": _warnings(stats) + roster_warnings(config, stats),
    }


def traffic(meter: Meter) -> dict[str, Any]:
    """Totals since the store was made. Latency is as the origins measured it, and None before the first read."""
    reads = meter.total("reads")
    usd = {component: meter.total("usd", component) for component in COMPONENTS}
    return {
        "reads": int(reads),
        "writes": int(meter.total("write_seconds")),
        "escalations": int(reads - meter.total("reads", "local") - meter.total("reads", "remembered")),
        "mean_latency_ms": 1e3 * meter.total("read_seconds_sum") / reads if reads else None,
        "slo_met": slo_met(meter),
        "replicas_created": int(meter.total("copies_created")),
        "replicas_evicted": int(meter.total("copies_evicted")),
        "homes_moved": int(meter.total("homes_moved")),
        "epochs": int(meter.total("epoch_seconds")),
        **{f"{component}_usd": amount for component, amount in usd.items()},
        "billed_usd": sum(usd.values()) - usd["association"],
        "total_usd": sum(usd.values()),
    }


def slo_met(meter: Meter) -> float | None:
    """The share of the reads that their origins answered within the SLO."""
    reads = meter.total("reads")
    return meter.total("reads_within_slo") / reads if reads else None


def _actor(config: Config, name: str, stats: dict[str, Any] | None) -> dict[str, Any]:
    parent, names, site = config.parent(name), config.topology.names, config.sites[name]
    node = Cluster(name, 0, (site,), site) if name in names else config.node(name)  # A DC that is away is in no tree.
    shown = (
        "vertices",
        "edges",
        "copies",
        "home_bytes",
        "copy_bytes",
        "restarts",
        "waiting",
        "memory_bytes",
        "lodgers",
    )
    return {
        "name": name,
        "kind": "cluster" if node.children else "dc",
        "layer": node.layer,
        "dcs": [names[dc] for dc in node.dcs],
        "site": names[node.site],
        "parent": parent and parent.name,
        "up": stats is not None,
        "pid": stats and stats["pid"],
    } | {key: stats[key] for key in shown if stats and key in stats}


def _warnings(stats: Stats) -> list[str]:
    warnings = []
    for name, each in stats.items():
        if each is None:
            warnings.append(f"{name} does not answer, and the totals leave it out")
            continue
        warnings += each.get("notes", ())
        if each.get("recovering"):
            warnings.append(f"{name} takes no writes until `geolayer failover` has been run to its end")
        warnings += [
            f"{other} has acknowledged nothing from {name} for {seconds:.0f} s, and is {changes:,} changes behind"
            for other, (changes, seconds) in each.get("lag", {}).items()
            if seconds > LAG_WARNING_S
        ]
    return warnings


def _round_trip_warnings(links: list[dict[str, Any]]) -> list[str]:
    """A link is judged by the quicker of its two ends' measurements."""
    measured: dict[tuple[str, ...], tuple[float, float]] = {}
    for link in links:
        if link["measured_rtt_ms"] is not None:
            pair, figures = tuple(sorted((link["from"], link["to"]))), (link["measured_rtt_ms"], link["rtt_ms"])
            measured[pair] = min(measured.get(pair, figures), figures)
    off = [
        f"{a} to {b} takes {ms:.0f} ms, not {stated:.0f}"
        for (a, b), (ms, stated) in measured.items()
        if abs(ms - stated) > RTT_SLACK_MS + RTT_SLACK * stated
    ]
    more = f"; and {len(off) - 3} more links" if len(off) > 3 else ""
    return [f"measured round trips disagree with the topology: {'; '.join(off[:3])}{more}"] if off else []
