"""The live protocol on virtual time."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ..arguments import Policy, Scenario
from ..output import AsJson, progress, show, show_notes, table, usd

app = typer.Typer()


@app.command(epilog="Example: geolayer simulate ./scenario --policy cache")
def simulate(
    scenario: Scenario,
    policy: Policy = None,
    slo_target: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="F", help="The share of reads to keep within SLO.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=1, help="How many placement epochs the history is cut into.")] = 100,
    as_json: AsJson = False,
) -> None:
    """Run the store's own actors over history.jsonl on virtual time, from homes only."""
    from ...actors.config import Controls
    from ...load import simulator
    from ...model.formats.scenario import read_scenario

    read = read_scenario(scenario)
    controls = Controls(policy or Controls.policy, read.topology.slo_target if slo_target is None else slo_target)
    with progress() as report:
        result = simulator.simulate(read, controls, epochs=epochs, progress=report)
    show_notes(result["notes"])
    show({"policy": controls.policy} | result, as_json, table([controls.policy, "simulated"], _rows(result)))


def _rows(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from ..costs import share

    for part in ("storage", "read", "write", "movement", "control"):
        yield part, usd(result[f"{part}_usd"])
    yield "billed", usd(result["billed_usd"])
    yield "association penalty", usd(result["association_usd"])
    yield "total", usd(result["total_usd"])
    if result["observed_slo_met"] is not None:
        for prefix, how in (("", "by Eq. 1"), ("observed_", "with escalation")):
            yield f"mean latency, {how}", f"{result[f'{prefix}mean_latency_ms']:.1f} ms"
            yield f"within SLO, {how}", f"{result[f'{prefix}slo_met']:.2%}"
        yield "within SLO, after the first tenth", share(result["settled_slo_met"])
        for name, met in result["slo_met_by_dc"].items():
            yield f"  from {name}", share(met)
    yield "copies made", f"{result['replicas_created']:,}"
    yield "copies evicted", f"{result['replicas_evicted']:,}"
    yield "copies per item at the end", f"{result['copies_per_item']:.2f}"
