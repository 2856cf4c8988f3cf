"""The page that `compare --report` writes."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..model.formats.scenario import Scenario
from ..policies.comparison import Comparison
from ..policies.evaluation import Evaluation
from ..policies.replicas import DEFAULT
from . import html
from .costs import COLUMNS, MODELLED, ranking

_COLOURS = (
    "#0b62d6", "#e07b00", "#1b9a59", "#c8372d", "#8a56c2", "#7a5548", "#d660a8", "#5b6675", "#9a9a12", "#12a5b8",
)  # fmt: skip
_MARKERS = "osD^vP<>Xh*"
_COMPONENTS = {"storage_usd": "#1d3f72", "read_usd": "#3f7fcf", "write_usd": "#9cc3ef"}


def comparison_page(scenario: Scenario, comparison: Comparison, router: str) -> str:
    graph, results = scenario.graph, comparison.ranked()
    colours = dict(zip(comparison.outcomes, cycle(_COLOURS)))
    read_count = len(next(iter(results.values())).reads)
    parts = [
        html.paragraph(
            f"{graph.vertex_count:,} vertices and {graph.edge_count:,} edges in {len(scenario.topology.dcs)} DCs. "
            f"Each policy planned from history.jsonl, and was judged on the {read_count:,} reads of test.jsonl "
            f"and its writes, with the {router} router. {MODELLED}"
        ),
        html.heading(comparison.verdict()),
        html.table(*ranking(comparison, COLUMNS)),
        html.heading("Cost against SLO attainment"),
        html.paragraph("Lower and further right is better. The scale stretches toward 100%."),
    ]
    with html.chart(parts, "Each policy's total cost against its share of reads within their SLO", 4.6) as axes:
        _frontier(axes, comparison, colours)
    parts.append(html.heading("Cost by component"))
    with html.chart(parts, "Each policy's cost, by component", 1.2 + 0.32 * len(results)) as axes:
        _components(axes, results)
    parts += [html.heading("Read latency"), html.paragraph("A read that is served wholly at its own DC takes 0 ms.")]
    with html.chart(parts, "The share of reads answered within each latency, by policy") as axes:
        _latencies(axes, results, colours)
    if notes := comparison.notes():
        parts += [html.heading("Notes"), *map(html.paragraph, notes)]
    return html.page(f"Placement policies on {scenario.folder.resolve().name}", *parts)


def _frontier(axes: Axes, comparison: Comparison, colours: dict[str, str]) -> None:
    def stretched(met: float) -> float:
        return float(-np.log10(1.001 - met))

    results = comparison.ranked()
    if comparison.curve and DEFAULT in results:
        curve = *comparison.curve.values(), results[DEFAULT]
        points = sorted((stretched(each.slo_met), each.total_usd) for each in curve)
        axes.plot(*zip(*points, strict=True), ".-", color=colours[DEFAULT], lw=1, label=f"{DEFAULT}, other targets")
    for (name, result), marker in zip(results.items(), cycle(_MARKERS)):
        axes.plot(stretched(result.slo_met), result.total_usd, marker, color=colours[name], ms=9, mec="w", label=name)
    axes.axvline(stretched(comparison.slo_target), color="#5b6675", ls="--", lw=1, label="the target")
    left = axes.get_xlim()[0]
    ticks = [met for met in (0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 1) if stretched(met) >= left]
    axes.set_xticks(list(map(stretched, ticks)), [f"{100 * met:g}%" for met in ticks])
    axes.set(xlabel="reads within their SLO", ylabel="total cost, USD")


def _components(axes: Axes, results: dict[str, Evaluation]) -> None:
    names, so_far = list(results), np.zeros(len(results))
    for component, colour in _COMPONENTS.items():
        widths = [getattr(result, component) for result in results.values()]
        axes.barh(names, widths, left=so_far, color=colour, label=component.removesuffix("_usd"))
        so_far += widths
    penalties = [result.association_usd for result in results.values()]
    axes.barh(names, penalties, left=so_far, color="w", ec="#8a93a0", hatch="////", lw=0.6, label="penalty, not billed")
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="USD", xlim=(0, 1.03 * max(so_far + penalties) or 1))


def _latencies(axes: Axes, results: dict[str, Evaluation], colours: dict[str, str]) -> None:
    slowest_ms = max(result.latencies_ms.max(initial=1) for result in results.values())
    grid_ms = np.linspace(0, 1.02 * slowest_ms, 400)
    for name, result in results.items():
        within = np.searchsorted(np.sort(result.latencies_ms), grid_ms, "right") / max(len(result.reads), 1)
        axes.step(grid_ms, within, where="post", color=colours[name], lw=2.4 if name == DEFAULT else 1.2, label=name)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="latency, ms", ylabel="reads answered by then", xlim=(0, grid_ms[-1]), ylim=(0, 1.02))
