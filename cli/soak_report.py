"""A soak's result, for the terminal and as a page."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.axes import Axes

from ..load.timeline import Sample, Timeline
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
        ("most memory growth, second half", _most(result["memory_growth"])),
        ("most growth in rows, second half", _most(result["row_growth"])),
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
    own = "Each process's own, without LMDB's file. A restart shows as a drop."
    parts += html.heading("Memory"), html.paragraph(own), _second_half("MB", result, "memory_bytes", 2**20, "{:,.1f}")
    with html.chart(parts, "Each process's memory over time", 4.6) as axes:
        _lines(axes, timeline, lambda sample: sample.memory_bytes, "MB", 2**20)
    if result["row_growth"]:
        parts += html.heading("Rows"), html.paragraph("In all of a DC's tables, deleted items' among them.")
        parts.append(_second_half("rows", result, "rows", 1, "{:,.0f}"))
        with html.chart(parts, "Each DC's rows over time", 3.2) as axes:
            _lines(axes, timeline, lambda sample: sample.rows, "rows", 1)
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


def _lines(axes: Axes, timeline: Timeline, of: Callable[[Sample], Mapping[str, int]], unit: str, per: int) -> None:
    minutes, figures = [sample.t / 60 for sample in timeline.samples], list(map(of, timeline.samples))
    for number, name in enumerate(dict.fromkeys(name for each in figures for name in each)):
        style = ("-", "--", ":")[number // 10 % 3]  # There are ten colours.
        axes.plot(minutes, [each.get(name, math.nan) / per for each in figures], style, label=name, lw=1)
    axes.set(xlabel="minutes", ylabel=unit, ylim=(0, None))


def _second_half(unit: str, result: dict[str, Any], key: str, per: int, form: str) -> str:
    rows = (
        (name, form.format(first / per), form.format(last / per), f"{last / first - 1:+.1%}")
        for name, (first, last) in result["second_half"][key].items()
        if first > 0
    )
    return html.table(("by a fitted line", f"{unit} halfway", f"{unit} at the end", "growth"), rows)


def _most(growth: dict[str, float]) -> str:
    return "{1:+.1%}, {0}".format(*max(growth.items(), key=lambda each: each[1])) if growth else "-"
