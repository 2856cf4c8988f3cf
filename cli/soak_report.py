"""A soak's result, for the terminal and as a page."""

import math
from typing import Any

from matplotlib.axes import Axes

from ..load.soak import Timeline
from ..runtime.metrics.status import COMPONENTS
from . import html
from .output import figure


def soak_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    faults = ", ".join(f"{count:,} {kind}" for kind, count in result["faults_by_kind"].items())
    return [
        ("requests", f"{result['requests']:,}"),
        ("given up as unavailable", f"{result['errors']:,}"),
        ("faults", faults or "none"),
        ("slowest return of a killed actor", figure(result["slowest_recovery_s"] or None, "{:.1f} s")),
        ("slowest return of a lost DC", figure(result["slowest_rejoin_s"] or None, "{:.1f} s")),
        ("copies made, evicted", f"{result['replicas_created']:,}, {result['replicas_evicted']:,}"),
        ("takeovers", f"{result['takeovers']:,}"),
        ("homes moved", f"{result['homes_moved']:,}"),
        ("most memory growth, second half", figure(max(result["memory_growth"].values(), default=None), "{:+.1%}")),
        ("lost writes", f"{result['lost_writes']:,}"),
        ("violations", f"{result['violations']:,}"),
    ]


def soak_page(result: dict[str, Any], timeline: Timeline, emulated: bool) -> str:
    parts = [html.table(("", "wall-clock"), soak_rows(result))]
    if result["first_violations"]:
        parts += [html.heading("Violations"), *map(html.paragraph, result["first_violations"])]

    wan = "an emulated WAN" if emulated else "the network as it is"
    parts += html.heading("Read latency"), html.paragraph(f"As clients saw it over {wan}, retries included.")
    with html.chart(parts, "Read latency over time", 3.2) as axes:
        _latency(axes, timeline)
    parts += html.heading("Cost"), html.paragraph("Modelled, since the start. No cloud bills the association penalty.")
    with html.chart(parts, "Cost over time, by component", 3.2) as axes:
        _cost(axes, timeline)
    parts += html.heading("Memory"), html.paragraph("Each actor's own, without LMDB's file. A restart shows as a drop.")
    with html.chart(parts, "Each actor's memory over time", 3.6) as axes:
        _memory(axes, timeline)
    return html.page(f"Soak: {'failed' if result['violations'] else 'passed'}", *parts)


def _latency(axes: Axes, timeline: Timeline) -> None:
    minutes = [sample.t / 60 for sample in timeline.samples]
    for key, label in (("p99_ms", "99th percentile"), ("p50_ms", "median")):
        axes.plot(minutes, [sample.clients[key] or math.nan for sample in timeline.samples], label=label, lw=1)
    axes.set(xlabel="minutes", ylabel="ms", yscale="log")
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter("")


def _cost(axes: Axes, timeline: Timeline) -> None:
    billed = [sample for sample in timeline.samples if sample.usd]
    minutes = [sample.t / 60 for sample in billed]
    for component in COMPONENTS:
        dollars = [sample.usd[f"{component}_usd"] for sample in billed]
        axes.plot(minutes, dollars, "--" if component == "association" else "-", label=component)
    axes.set(xlabel="minutes", ylabel="US dollars")


def _memory(axes: Axes, timeline: Timeline) -> None:
    minutes = [sample.t / 60 for sample in timeline.samples]
    for actor in dict.fromkeys(actor for sample in timeline.samples for actor in sample.memory_bytes):
        megabytes = [sample.memory_bytes.get(actor, math.nan) / 2**20 for sample in timeline.samples]
        axes.plot(minutes, megabytes, "--" if ":" in actor else "-", label=actor, lw=1)  # Clusters are dashed.
    axes.set(xlabel="minutes", ylabel="MB", ylim=(0, None))
