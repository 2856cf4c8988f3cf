"""A store's status, for people."""

from collections.abc import Iterator
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from ..runtime.metrics.status import BILLED
from .output import figure, size, table, usd

Status = dict[str, Any]


def render_status(status: Status) -> RenderableType:
    placement = "paused" if status["paused"] else f"aiming at {status['slo_target']:.1%} of reads within their SLO"
    lines = [
        f"{status['vertices']:,} vertices, {status['edges']:,} edges, {status['copies']:,} copies",
        f"policy    {status['policy']}, {placement}",
        f"placement {render_placement(status)}",
        f"traffic   {_traffic(status)}",
        f"bill      {render_bill(status)}",
        f"links     {_links(status)}",
        f"roster    {_roster(status)}",
        f"metrics   {status['metrics_url']}",
    ]
    if classes := status["class_copies"]:
        lines.append(f"large     {classes['complete']} of {classes['wanted']} copies of whole classes are complete")
    if "url" in status:
        lines.append(f"url       {status['url']}")
    if status["lost"]:
        lines.append(f"lost DCs  {', '.join(status['lost'])}")
    warnings = [Text(f"warning: {warning}", style="yellow") for warning in status["warnings"]]
    return Group(render_tree(status), Text("\n" + "\n".join(lines)), *warnings)


def render_tree(status: Status) -> RenderableType:
    """The layer tree, with what each DC holds."""

    def rows(actor: dict[str, Any], stem: str, branch: str) -> Iterator[list[object]]:
        cells: list[object] = [stem + branch + actor["name"], actor["layer"], actor["pid"] or "down"]
        if "vertices" in actor:
            lag = sum(link["lag_changes"] for link in status["links"] if link["from"] == actor["name"])
            cells += [f"{actor[count]:,}" for count in ("vertices", "edges", "copies")]
            cells += [size(actor["home_bytes"] + actor["copy_bytes"]), f"{lag:,}", _within_slo(status, actor["name"])]
        yield cells
        children = [other for other in status["actors"] if other["parent"] == actor["name"]]
        stem += {"": "", "├─ ": "│  ", "└─ ": "   "}[branch]
        for child in children:
            yield from rows(child, stem, "└─ " if child is children[-1] else "├─ ")

    roots = [actor for actor in status["actors"] if actor["parent"] is None]
    columns = ["actor", "layer", "pid", "vertices", "edges", "copies", "stored", "lag", "in SLO"]
    return table(columns, (row for root in roots for row in rows(root, "", "")))


def render_links(status: Status) -> RenderableType:
    def row(link: dict[str, Any]) -> list[object]:
        measured = figure(link["measured_rtt_ms"], "{:.0f}")
        figures = [f"{link['rtt_ms']:.0f}", measured, size(link["bytes"]), usd(link["usd"]), f"{link['lag_changes']:,}"]
        return [link["from"], link["to"], *figures]

    columns = ["from", "to", "stated ms", "measured ms", "sent", "cost", "lag"]
    return table(columns, map(row, status["links"]), text_columns=2)


def render_placement(status: Status) -> str:
    return (
        f"{status['replicas_created']:,} copies made, {status['replicas_evicted']:,} evicted,"
        f" {status['homes_moved']:,} homes moved"
    )


def render_bill(status: Status) -> str:
    parts = ", ".join(f"{part} {usd(status[f'{part}_usd'])}" for part in BILLED if status[f"{part}_usd"])
    text = f"{usd(status['billed_usd'])} ({parts or 'nothing yet'}), and a penalty of {usd(status['association_usd'])}"
    if status["speedup"] != 1:
        text += f"; the billing clock runs {status['speedup']:,.0f} times as fast as real time"
    return text


def _within_slo(status: Status, dc: str) -> str:
    """Of the reads that started there; then the DC's own target, if it has one."""
    met, target = figure(status["slo_met_by_dc"][dc], "{:.1%}"), status["slo_target_by_dc"].get(dc)
    return met if target is None else f"{met}/{100 * target:g}%"


def _roster(status: Status) -> str:
    states, heirs = status["roster"], status["heirs"]
    parts = [f"{sum(state == 'member' for state in states.values())} members"]
    parts += [
        f"{name} is {state}" + (f", and {heirs[name]} has taken over" if name in heirs else "")
        for name, state in states.items()
        if state in ("away", "joining")
    ]
    if status["lodgers"]:
        parts.append(f"{status['lodgers']:,} vertices have yet to return to their DCs")
    seconds = status["fail_over_after_s"]
    parts.append(f"a backup takes over after {seconds:g} s of silence" if seconds else "failover is left to you")
    return "; ".join(parts)


def _traffic(status: Status) -> str:
    counts = f"{status['reads']:,} reads, {status['writes']:,} writes"
    if not status["reads"]:
        return counts
    emulated = " (emulated WAN)" if status["wan"] == "emulate" else ""
    latency = f"reads take {status['mean_latency_ms']:.1f} ms on average{emulated}"
    return f"{counts}; {latency}, {status['slo_met']:.1%} within SLO"


def _links(status: Status) -> str:
    measured = [link["measured_rtt_ms"] for link in status["links"] if link["measured_rtt_ms"] is not None]
    sent = f"{size(sum(link['bytes'] for link in status['links']))} sent"
    return f"{sent}; measured round trips from {min(measured):.0f} to {max(measured):.0f} ms" if measured else sent
