"""Evaluations as rows of text, for the terminal and for the report alike."""

import math

from rich.table import Table

from ..model.formats.scenario import Scenario
from ..model.graph import Bools
from ..policies.comparison import Comparison
from ..policies.evaluation import Evaluation
from .output import size, table, usd

COLUMNS = ("within SLO", "mean ms", "storage", "read", "write", "billed", "penalty", "total", "copies")
BRIEF_COLUMNS = ("within SLO", "mean ms", "billed", "penalty", "total", "copies")  # These fit 80 characters.
MODELLED = "Figures are modelled; copies are per item. The association penalty is a preference: no cloud bills it."


def share(met: float | None) -> str:
    """Rounded down, so that a near miss never looks like a hit."""
    return "-" if met is None else f"{math.floor(met * 1e4 + 1e-9) / 1e4:.2%}"


def figures(result: Evaluation) -> dict[str, str]:
    """One cell for each of `COLUMNS`."""
    billed = result.storage_usd, result.read_usd, result.write_usd, result.billed_usd
    dollars = map(usd, (*billed, result.association_usd, result.total_usd))
    cells = share(result.slo_met), f"{result.mean_latency_ms:.1f}", *dollars, f"{result.copies_per_item:.2f}"
    return dict(zip(COLUMNS, cells, strict=True))


def ranking(comparison: Comparison, columns: tuple[str, ...]) -> tuple[tuple[str, ...], list[list[str]]]:
    """A table's header and rows."""
    rows = [[name, *map(figures(result).__getitem__, columns)] for name, result in comparison.ranked().items()]
    return ("policy", *columns), rows


def worst_origins(comparison: Comparison) -> Table:
    """For each policy, the three DCs whose reads fare worst, of those that miss any SLO."""
    rows = []
    for name, result in comparison.ranked().items():
        by_dc = result.slo_met_by_dc(comparison.topology)
        worst = sorted((met, dc) for dc, met in by_dc.items() if met is not None and met < 1)[:3]
        rows.append((name, ", ".join(f"{dc} {share(met)}" for met, dc in worst) or "-"))
    return table(("policy", "within SLO, at the worst origins"), rows, text_columns=2)


def holdings(scenario: Scenario, placement: Bools) -> Table:
    graph, rows = scenario.graph, []
    for dc, name in enumerate(scenario.topology.names):
        homes, held = int((graph.home == dc).sum()), placement[:, dc]
        rows.append((name, f"{homes:,}", f"{held.sum() - homes:,}", size(graph.size_bytes[held].sum())))
    return table(("DC", "homes", "copies", "stored"), rows)
