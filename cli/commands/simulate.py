"""The live protocol on virtual time."""

from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Policy
from ..output import AsJson, note, progress, show, table, usd

app = typer.Typer()


@app.command(epilog="Example: geolayer simulate ./scenario --policy cache")
def simulate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario folder.")],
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
    from ...model.scenario import read_scenario

    read = read_scenario(scenario)
    controls = Controls(policy or Controls.policy, read.topology.slo_target if slo_target is None else slo_target)
    with progress() as report:
        result = simulator.simulate(read, controls, epochs=epochs, progress=report)
    for text in result["notes"]:
        note(f"note: {text}")

    rows = [(part, usd(result[f"{part}_usd"])) for part in ("storage", "read", "write", "movement", "control")]
    rows += [("billed", usd(result["total_usd"] - result["association_usd"]))]
    rows += [("association penalty", usd(result["association_usd"])), ("total", usd(result["total_usd"]))]
    if result["observed_slo_met"] is not None:
        for prefix, how in (("", "by Eq. 1"), ("observed_", "with escalation")):
            rows += [(f"mean latency, {how}", f"{result[f'{prefix}mean_latency_ms']:.1f} ms")]
            rows += [(f"within SLO, {how}", f"{result[f'{prefix}slo_met']:.2%}")]
    rows += [("copies made", f"{result['replicas_created']:,}"), ("copies evicted", f"{result['replicas_evicted']:,}")]
    rows += [("copies per item at the end", f"{result['copies_per_item']:.2f}")]
    show({"policy": controls.policy} | result, as_json, table([controls.policy, "simulated"], rows))
