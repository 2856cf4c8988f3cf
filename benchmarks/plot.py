"""The README's plot, each policy's cost against its SLO attainment:  python benchmarks/plot.py SCENARIO OUT.svg"""

import sys

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from programs import geolayer

POLICIES = ("adaptive", "geolayer", "hubs", "full", "home", "top-3", "random-3", "adp", "dcd")

if __name__ == "__main__":
    scenario, out = sys.argv[1:]
    results = geolayer("compare", scenario, *(f"--policy={name}" for name in POLICIES))["policies"]
    with rc_context(
        {"svg.fonttype": "none", "svg.hashsalt": "geolayer", "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure(figsize=(7, 3.4), layout="constrained")
        axes = figure.subplots()
        for name, result in results.items():
            point = result["slo_met"], result["total_usd"] / results["home"]["total_usd"]
            colour = "#0b62d6" if name == "adaptive" else "#5b6675"
            axes.plot(*point, "o", color=colour)
            axes.annotate(name, point, (7, -3), textcoords="offset points", color=colour)
        axes.set(xlabel="reads within their SLO", ylabel="cost, against no copies", xlim=(None, 1.04))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        figure.savefig(out, metadata={"Date": None, "Creator": None} if out.endswith(".svg") else None)
