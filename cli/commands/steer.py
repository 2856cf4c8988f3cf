"""An operator's controls over placement. None of them needs a restart, and all outlast one."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ..arguments import Policy, Serving, Tls
from ..output import AsJson, figure, note, progress, show, size, table, usd

app = typer.Typer()


@app.command(epilog="Example: geolayer pause ./store")
def pause(store: Serving, tls: Tls = None, as_json: AsJson = False) -> None:
    """Stop moving copies and homes. Reads, writes and replication go on."""
    _steer(store, tls, as_json, paused=True)


@app.command(epilog="Example: geolayer resume ./store")
def resume(store: Serving, tls: Tls = None, as_json: AsJson = False) -> None:
    """Let placement run again."""
    _steer(store, tls, as_json, paused=False)


@app.command("set", epilog="Example: geolayer set ./store --policy geolayer --slo-target 0.995")
def set_controls(
    store: Serving,
    policy: Policy = None,
    slo_target: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="F", help="The share of reads to keep within SLO.")
    ] = None,
    budget_mb: Annotated[float | None, typer.Option(min=0, max=2**30, help="The most that one epoch may copy.")] = None,
    budget_copies: Annotated[
        int | None, typer.Option(min=0, max=2**40, help="The most copies that one epoch may make.")
    ] = None,
    move_homes: Annotated[
        bool | None, typer.Option("--move-homes/--no-move-homes", help="Let homes follow their writers.")
    ] = None,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Change the policy, its target or its budgets while the store runs. With no option, show them."""
    from ...policies.replicas import load_policy

    if policy:
        load_policy(policy)
    budget_bytes = None if budget_mb is None else int(budget_mb * 2**20)
    changes = {"policy": policy, "slo_target": slo_target, "move_homes": move_homes}
    changes |= {"budget_bytes": budget_bytes, "budget_copies": budget_copies}
    _steer(store, tls, as_json, **{name: value for name, value in changes.items() if value is not None})


@app.command(epilog="Example: geolayer apply ./store homes.csv --dry-run")
def apply(
    store: Serving,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A homes file (id,dc) or a plan (kind,id,dc).")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it would move, cost and save.")] = False,
    rate_mb: Annotated[float, typer.Option(min=0.001, help="The most that is moved in a second.")] = 8,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Carry out a homes file or a plan while the store serves. If it is interrupted, run it again.

    A plan is the whole placement: copies that it does not list are dropped, and placement is paused until `resume`.
    """
    from ...runtime.connection import Connection
    from ...runtime.operate import apply as applying

    left = None
    with Connection(store, tls) as connection, progress() as report:
        if dry_run:
            todo = connection.operate(lambda operator: applying.estimate(operator, file, report))
        else:
            todo, left = connection.operate(lambda operator: applying.apply(operator, file, rate_mb * 2**20, report))
    saving = todo.saving_usd_per_day
    rows = [
        ("homes moved", f"{todo.homes_to_move:,}"),
        ("copies made", f"{todo.copies_to_make:,}"),
        ("copies dropped", f"{todo.copies_to_drop:,}"),
        ("bytes sent", size(todo.bytes)),
        ("cost", usd(todo.usd)),
        ("saved a day, on recent traffic", "no traffic yet" if saving is None else usd(saving)),
        ("pays back in", "never" if saving and saving < 0 else figure(todo.payback_days, "{:.3g} days")),
    ]
    undone = left.homes_to_move + left.copies_to_make + left.copies_to_drop if left else 0
    summary = table(["would be" if dry_run else "applied", "modelled"], rows)
    show(asdict(todo) | {"dry_run": dry_run, "left_undone": undone}, as_json, summary)
    if left and todo.kind == "plan":
        note(f"placement is paused, so that the plan stays; `geolayer resume {store}` hands it back to the policy")
    if undone:
        note(f"error: {undone:,} changes were not made, as a DC is away or a residency rule would stop applying")
        raise typer.Exit(1)


def _steer(store: str, tls: Path | None, as_json: bool, **changes: Any) -> None:
    from ...runtime.connection import Connection

    with Connection(store, tls) as connection:
        controls = connection.operate(lambda operator: operator.steer(**changes))
    rows = [
        ("policy", controls.policy),
        ("SLO target", f"{controls.slo_target:.2%}"),
        ("budget per epoch", f"{size(controls.budget_bytes)}, {controls.budget_copies:,} copies"),
        ("homes follow writers", "yes" if controls.move_homes else "no"),
    ]
    state = "paused" if controls.paused else "running"
    show(asdict(controls), as_json, table(["placement", state], rows, text_columns=2))
