"""`geolayer homes`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ...model.errors import InvalidInput
from ...policies.homes import GP, POLICIES
from ..arguments import Scenario, check_output, scenario_files
from ..output import AsJson, progress, show, show_notes, table, usd

app = typer.Typer()


@app.command(
    epilog="Example: geolayer homes ./social --policy cosplay --qos 0.5,0.8,1 --out homes.csv --plan copies.csv"
)
def homes(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the homes, as CSV id,dc.")],
    policy: Annotated[str, typer.Option(metavar="P", help=f"One of: {', '.join(POLICIES)}.")] = "cosplay",
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the copies that go with the new homes, as a plan.")
    ] = None,
    qos: Annotated[
        str | None,
        typer.Option(
            metavar="SHARES",
            help="cosplay: the least share of homes at their nearest DC, within their nearest two, and so on. "
            "By default it rises evenly from 0.5 to 1.",
        ),
    ] = None,
    candidates: Annotated[
        int | None,
        typer.Option(metavar="K", help="Keep each home within its nearest K DCs. By default 3 for tamer, else all."),
    ] = None,
    beta: Annotated[
        float | None,
        typer.Option(help="cosplay: what making a copy costs, in months of storing it. By default, from the prices."),
    ] = None,
    latency_ms: Annotated[float, typer.Option(help="gp, cover, genetic: the limit on a read's round trip.")] = 150,
    percentile: Annotated[float, typer.Option(help="The percentage of reads that must be under that limit.")] = 90,
    partitions: Annotated[int | None, typer.Option(help="gp: how many partitions. By default, one per DC.")] = None,
    copies: Annotated[int, typer.Option(help="k-random, k-nearest, friend-based: copies, counting the home.")] = 3,
    seed: Annotated[int, typer.Option(help="The same seed gives the same homes.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Choose each vertex's home DC.

    Costs are modelled dollars a month, on the objective of the policy's paper.
    """
    from ...model.formats.homes_file import write_homes
    from ...model.formats.plan_file import write_plan
    from ...model.formats.scenario import read_scenario
    from ...policies.homes.choice import choose_homes
    from ...policies.homes.problem import Settings

    check_output(out, *scenario_files(scenario))
    if plan is not None:
        check_output(plan, out, *scenario_files(scenario))
    with progress() as report:
        settings = Settings(_shares(qos), candidates, beta, latency_ms, percentile, partitions, copies, seed, report)
        report("reading the scenario", 0)
        choice = choose_homes(read_scenario(scenario), policy, settings)
    rehomed, figures = choice.scenario, choice.figures
    write_homes(out, rehomed.topology, rehomed.ids.vertices, rehomed.graph.home[: figures["vertices"]])
    written = f"Wrote the homes to {out}"
    if plan is not None:
        written += f", and {write_plan(plan, rehomed, choice.placement):,} copies to {plan}"
    show_notes(figures["notes"])
    show(figures, as_json, table(("", policy), _rows(figures, latency_ms)), f"\n{written}.")


def _shares(text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InvalidInput(f"qos is {text!r}; give shares with commas between them, such as 0.5,0.8,1") from None


def _rows(figures: dict[str, Any], latency_ms: float) -> Iterator[tuple[str, str]]:
    yield "Modelled cost a month", usd(figures["cost"])
    for part in figures["objective"]:
        yield f"  {part.removesuffix('_usd')}", usd(figures[part])
    for rival, name in (("greedy_cost", "greedy"), ("full_cost", "full replication")):
        change = f" ({figures['cost'] / figures[rival] - 1:+.1%})" if figures[rival] else ""
        yield f"Against {name}", usd(figures[rival]) + change
    yield "Homes moved", f"{figures['homes_moved']:,} of {figures['vertices']:,}"
    yield "Copies per vertex", f"{figures['copies_per_vertex']:.2f}"
    yield "QoS", ", ".join(f"{share:.2f}" for share in figures["qos"][: figures["qos"].index(1) + 1])
    if figures["objective"] == GP:
        yield f"Reads under {latency_ms:g} ms", f"{figures['reads_on_time']:.1%}"
