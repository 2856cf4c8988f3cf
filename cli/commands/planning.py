"""What-if planning on a scenario's files: `plan`, `evaluate` and `compare`. None of them needs a store."""

import time
from pathlib import Path
from typing import Annotated

import typer

from ...policies.replicas import DEFAULT
from ..arguments import Policy, Scenario, Seed, check_output, scenario_files
from ..output import AsJson, progress, show, show_notes, table

app = typer.Typer()

Router = Annotated[str, typer.Option(metavar="R", help="cheapest, or the paper's greedy.")]
SloTarget = Annotated[
    float | None,
    typer.Option(
        metavar="F",
        help="The share of coming reads to keep within their SLO: the topology's, or 0.99. "
        "1 fits the history instead, and meets every SLO in it.",
    ),
]


@app.command(epilog="Example: geolayer plan ./scenario --slo-target 0.995 --out plan.csv")
def plan(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(metavar="PLAN", help="Where to write the copies, as CSV kind,id,dc.")],
    policy: Policy = None,
    slo_target: SloTarget = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Place copies from a scenario's history.jsonl alone."""
    from ...model.formats.plan_file import write_plan
    from ...model.formats.scenario import read_scenario
    from ...policies import planning
    from ..costs import holdings

    began, name = time.perf_counter(), policy or DEFAULT
    check_output(out, *scenario_files(scenario))
    chosen = planning.offline_policy(name)
    with progress() as report:
        report("reading the graph", 0)
        read = read_scenario(scenario)
        target = planning.check_target(read.topology, slo_target)
        report("reading the history", 0.1)
        history = read.history()

        def report_planning(step: str, done: float) -> None:
            report(step, 0.4 + done / 2)

        planned = planning.plan(read.topology, read.graph, history, chosen, target, report_planning, seed)
        report("writing the plan", 0.9)
        copies = write_plan(out, read, planned.placement)
    notes = (*planning.foresight_notes(read.graph), *planned.notes)
    show_notes(notes)
    result = {
        "policy": name,
        "slo_target": target,
        "copies": copies,
        "copies_per_item": 1 + copies / max(read.graph.item_count, 1),
        "seconds": time.perf_counter() - began,
        "notes": notes,
    }
    show(result, as_json, holdings(read, planned.placement), f"\nWrote {copies:,} copies to {out}.")


@app.command(epilog="Example: geolayer evaluate ./scenario --plan plan.csv --trace ./scenario/test.jsonl")
def evaluate(
    scenario: Scenario,
    plan: Annotated[Path, typer.Option("--plan", metavar="PLAN", help="The copies, as CSV kind,id,dc.")],
    trace: Annotated[Path, typer.Option(metavar="FILE", help="The requests, as JSON Lines.")],
    routes: Annotated[Path | None, typer.Option(metavar="OUT", help="Also write the DC that serves each item.")] = None,
    router: Router = "cheapest",
    as_json: AsJson = False,
) -> None:
    """Route a trace over a plan, and price it."""
    from ...model.formats.plan_file import read_plan, write_routes
    from ...model.formats.scenario import read_scenario
    from ...policies import evaluation
    from ...policies.planning import breaches, foresight_notes
    from ...policies.routing import load_router
    from ..costs import MODELLED, figures, share

    if routes:
        check_output(routes, plan, trace, *scenario_files(scenario))
    route = load_router(router)
    with progress() as report:
        report("reading the files", 0)
        read = read_scenario(scenario)
        placement, requests = read_plan(plan, read), read.trace(trace)
        report("routing", 0.5)
        result = evaluation.evaluate(read.topology, read.graph, placement, requests, route)
        if routes:
            write_routes(routes, read, result.reads, result.served_by)
    notes = [*foresight_notes(read.graph), *breaches(read.topology, read.graph, placement)]
    show_notes(notes)
    rows = figures(result).items()
    by_dc = result.slo_met_by_dc(read.topology)
    rows = [*rows, *((f"within SLO from {name}", share(met)) for name, met in by_dc.items())]
    summary = result.summary() | {"slo_met_by_dc": by_dc, "notes": notes}
    show(summary, as_json, table(("", plan.name), rows), f"\n{MODELLED}")


@app.command(epilog="Example: geolayer compare ./scenario --report report.html")
def compare(
    scenario: Scenario,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with charts.")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="Compare only these, by name or as module.function. Repeat it for each."),
    ] = None,
    slo_target: SloTarget = None,
    router: Router = "cheapest",
    as_json: AsJson = False,
) -> None:
    """Plan with every policy, and evaluate each on test.jsonl."""
    from ...model.formats.scenario import read_scenario
    from ...policies import comparison
    from ...policies.routing import load_router
    from ..costs import BRIEF_COLUMNS, MODELLED, ranking, worst_origins

    if report:
        check_output(report, *scenario_files(scenario))
    names, route = policy or comparison.OFFLINE, load_router(router)
    targets = comparison.CURVE_TARGETS if report and DEFAULT in names else ()
    with progress() as step:
        step("reading the graph", 0)
        read = read_scenario(scenario)
        found = comparison.compare(
            read, names, slo_target=slo_target, curve_targets=targets, router=route, progress=step
        )
    if report:
        from ..report import comparison_page

        report.write_text(comparison_page(read, found, router), encoding="utf-8")
    show_notes(found.notes())
    policies = {
        name: each.evaluation.summary()
        | {"slo_met_by_dc": each.evaluation.slo_met_by_dc(read.topology), "plan_s": each.plan_s}
        for name, each in found.outcomes.items()
    }
    result = {"slo_target": found.slo_target, "policies": policies, "skipped": found.skipped, "notes": found.notes()}
    written = f" Wrote {report}." if report else ""
    show(
        result,
        as_json,
        table(*ranking(found, BRIEF_COLUMNS)),
        "",
        worst_origins(found),
        f"\n{found.verdict()}{written}\n{MODELLED}",
    )
