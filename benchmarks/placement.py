"""`adaptive` on synthetic requests over real graphs:  python benchmarks/placement.py DATA [--only PART ...]

DATA has SNAP's graphs, and for wiki-32, AWS's round trips and prices (inputs/sources.py). Everything goes through the
`geolayer` command. Costs and latencies are modelled.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from inputs.scenarios import scenario_folder
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from programs import Figures, geolayer
from tables import print_table

TUNED_ON = ("wiki", "facebook", "slashdot", "wiki-neighbourhoods", "facebook-neighbourhoods", "collegemsg", "wiki-32")
HELD_OUT = ("wiki", "facebook", "collegemsg")
PLOTTED = ("adaptive", "geolayer", "hubs", "full", "home", "top-3", "random-3", "adp", "dcd")
PLOT = Path(__file__).resolve().parent.parent / "docs/benchmarks/wiki.svg"


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path

    def folder(self, name: str, seed: int = 1) -> Path:
        return scenario_folder(self.data, self.work, name, seed)

    def judge(self, folder: Path, trace: str, *options: object) -> Figures:
        geolayer("plan", folder, "--out", plan := self.work / "plan.csv", *options)
        return geolayer("evaluate", folder, "--plan", plan, "--trace", folder / trace)

    def beside_hubs(self, names: tuple[str, ...], seed: int) -> None:
        def row(name: str) -> list[str]:
            both = (self.judge(self.folder(name, seed), "test.jsonl", "--policy", p) for p in ("adaptive", "hubs"))
            return [name, *(cell for each in both for cell in (*_cells(each), f"{each['mean_latency_ms']:.1f}"))]

        columns = [name for p in ("adaptive", "hubs") for name in (f"`{p}`, billed USD", "within SLO", "mean ms")]
        print_table(f"Seed {seed}", ["Scenario", *columns], map(row, names))


def unseen(bench: Bench) -> None:
    bench.beside_hubs(TUNED_ON, seed=1)


def held_out(bench: Bench) -> None:
    bench.beside_hubs(HELD_OUT, seed=2)


def optimum(bench: Bench) -> None:
    def row(name: str) -> list[str]:
        best, ours = (
            bench.judge(bench.folder(name), "history.jsonl", "--policy", policy, "--slo-target", 1)["total_usd"]
            for policy in ("exact", "adaptive")
        )
        return [name, f"{ours / best - 1:.1%}"]

    print_table("Distance from the optimum", ("Scenario", "`adaptive` over `exact`"), map(row, ("gap", "gap-writes")))


def shifting(bench: Bench) -> None:
    def row(policy: str) -> list[str]:
        result = geolayer("simulate", bench.folder("facebook-shift"), "--epochs", 20, "--policy", policy)
        shares = (f"{result[key]:.2%}" for key in ("observed_slo_met", "settled_slo_met"))
        return [f"`{policy}`", f"{_billed(result):.4f}", f"{result['movement_usd']:.4f}", *shares]

    columns = "Policy", "Billed USD", "of which movement", "Within SLO", "Settled"
    print_table("Moving hot spots", columns, map(row, ("adaptive", "hubs", "cache")))


def plot(bench: Bench) -> None:
    results = geolayer("compare", bench.folder("wiki"), *(f"--policy={name}" for name in PLOTTED))["policies"]
    with rc_context(
        {"svg.fonttype": "none", "svg.hashsalt": "geolayer", "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure(figsize=(7, 3.4), layout="constrained")
        axes = figure.subplots()
        for name, result in results.items():
            point = result["slo_met"], _billed(result) / _billed(results["home"])
            colour = "#0b62d6" if name == "adaptive" else "#5b6675"
            axes.plot(*point, "o", color=colour)
            axes.annotate(name, point, (7, -3), textcoords="offset points", color=colour)
        axes.set(xlabel="reads within their SLO", ylabel="billed, against no copies", xlim=(None, 1.04))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def _billed(result: Figures) -> float:
    return result["total_usd"] - result["association_usd"]


def _cells(result: Figures) -> tuple[str, str]:
    return f"{_billed(result):.5f}", f"{result['slo_met']:.2%}"


PARTS: dict[str, Callable[[Bench], None]] = {
    part.__name__: part for part in (unseen, plot, held_out, optimum, shifting)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--scenarios", type=Path, help="keep the scenarios here, and reuse those that are there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in args.only:
            PARTS[part](Bench(args.data, args.scenarios or Path(scratch)))


if __name__ == "__main__":
    main()
