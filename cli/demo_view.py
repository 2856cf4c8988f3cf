"""The demo as it runs, and its summary."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from .output import err, figure, note, table, usd
from .status_view import render_bill, render_placement, render_tree

if TYPE_CHECKING:
    from ..load.demo import Frame

BARS = "▁▂▃▄▅▆▇█"
SPARK_WIDTH = 50
LINE_EVERY_S = 3


@contextmanager
def watching(seconds: float) -> Iterator[Callable[["Frame"], None]]:
    """A live view on a terminal, and a plain line every few seconds elsewhere."""
    if not err.is_terminal:
        yield _note_now_and_then
        return
    frames: list[Frame] = []
    with Live(console=err, auto_refresh=False) as live:

        def update(frame: "Frame") -> None:
            frames.append(frame)
            del frames[:-SPARK_WIDTH]
            live.update(_view(frames, seconds), refresh=True)

        yield update


def render_summary(result: dict[str, Any]) -> list[RenderableType]:
    rows = [
        [name, *(figure(result[window][key], form) for window in ("first", "last"))]
        for name, key, form in (
            ("mean read latency", "mean_latency_ms", "{:.0f} ms"),
            ("median", "p50_ms", "{:.0f} ms"),
            ("99th percentile", "p99_ms", "{:.0f} ms"),
            ("reads within their SLO", "slo_met", "{:.1%}"),
        )
    ]
    return [
        "",
        table(["as clients saw it, on an emulated WAN", "homes only", f"with {result['policy']}"], rows),
        "",
        f"{result['requests']:,} requests, {result['errors']:,} errors, {result['escalations']:,} reads escalated",
        render_placement(result),
        f"bill: {render_bill(result)}",
        *([_outage(result["outage"])] if "outage" in result else []),
        *(f"warning: {warning}" for warning in result["warnings"]),
    ]


def _outage(outage: dict[str, Any]) -> str:
    back = figure(outage["member_again_s"], "a member again {:.0f} s after its return")
    return (
        f"losing {outage['dc']}: {outage['writes']:,} writes, {outage['errors']:,} failed,"
        f" {outage['lost_writes']:,} lost; the longest waited {outage['longest_wait_s']:.0f} s; {back}"
    )


def _note_now_and_then(frame: "Frame") -> None:
    if round(frame.t) % LINE_EVERY_S:
        return
    clients, status = frame.clients, frame.status
    note(
        f"{frame.t:3.0f} s  {'placing   ' if frame.placing else 'homes only'}  hot spot {frame.hot_spot:<10}"
        f"  {figure(clients['mean_latency_ms'], '{:.0f} ms'):>7}  {figure(clients['slo_met'], '{:.1%}'):>6} within SLO"
        f"  {status['copies']:>7,} copies  {usd(status['billed_usd'])}"
    )


def _view(frames: list["Frame"], seconds: float) -> RenderableType:
    now = frames[-1]
    series = (
        ("latency", [frame.clients["mean_latency_ms"] for frame in frames], "{:.0f} ms", "red"),
        ("within SLO", [frame.clients["slo_met"] for frame in frames], "{:.1%}", "green"),
        ("copies", [frame.status["copies"] for frame in frames], "{:,}", "blue"),
    )
    phase = f"placing with {now.status['policy']}" if now.placing else "homes only, no copies yet"
    return Group(
        Text(f"{now.t:.0f} of {seconds:.0f} s: {phase}; the hot spot is {now.hot_spot}\n", style="bold"),
        render_tree(now.status),
        "",
        *(
            Text.assemble(f"{name:<11}{figure(values[-1], form):>9}  ", (_spark(values), colour))
            for name, values, form, colour in series
        ),
        Text(f"\n{render_placement(now.status)}\nbill: {render_bill(now.status)}"),
    )


def _spark(values: list[float | None]) -> str:
    top = max(filter(None, values), default=1)
    return "".join(" " if value is None else BARS[round(value / top * (len(BARS) - 1))] for value in values)
