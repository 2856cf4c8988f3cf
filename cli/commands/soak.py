"""Long load, with every answer checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from ..arguments import Seed, Tls, Topology, check_output
from ..output import AsJson, note, progress, show, table

if TYPE_CHECKING:
    from ...runtime.connection import Connection

app = typer.Typer()


@app.command(epilog="Example: geolayer soak --seconds 1800 --faults")
def soak(
    store: Annotated[
        str | None, typer.Argument(metavar="[STORE]", help="A running store; by default a temporary one.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, help="How long to go on.")] = 60,
    faults: Annotated[
        bool, typer.Option("--faults", help="Kill actors, cut links, and lose whole DCs for a while.")
    ] = False,
    power: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="With --faults, lose a DC by `COMMAND off DC`, and `COMMAND on DC`."),
    ] = None,
    churn: Annotated[
        bool, typer.Option("--churn", help="Make and delete items at a steady number alive, to show leaks.")
    ] = False,
    rate: Annotated[float, typer.Option(min=1, help="Requests a second.")] = 100,
    topology: Topology = None,
    report: Annotated[Path, typer.Option(metavar="FILE.html", help="Where the report goes.")] = Path("soak.html"),
    seed: Seed = 1,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Load a store for as long as you like, and check every answer. Exits 1 on any violation.

    The soak uses items of its own, and leaves yours alone.
    """
    import asyncio

    from ...load.faults import Means, power_by
    from ...load.soak import Plan, run_soak
    from ...model.errors import InvalidInput
    from ...runtime.connection import Connection
    from ..soak_report import soak_page, soak_rows

    if store and topology:
        raise InvalidInput("--topology is for a temporary store; leave it out, or leave STORE out")
    if power is not None and not (faults and store):
        raise InvalidInput("--power is how --faults loses the DCs of a running store; give it with --faults and STORE")
    switch = None if power is None else power_by(power)
    check_output(report)
    if not store:
        note("starting a temporary store")
    with Connection(store, tls) if store else _temporary(topology, faults or churn) as connection, progress() as update:

        def kill(name: str) -> None:
            from ...runtime.operate.deployment import crash

            crash(connection, name)

        means = Means(None if connection.spans_regions else lambda name: asyncio.to_thread(kill, name), switch)
        plan = Plan(seconds, rate, seed, means if faults else None, churn, connection.running.keeper)
        result, timeline = connection.operate(lambda operator: run_soak(operator, plan, update, note))
    report.write_text(soak_page(result, timeline, connection.settings.wan == "emulate"), encoding="utf-8")
    summary = table(["soak", "wall-clock"], soak_rows(result))
    show(result | {"report": str(report)}, as_json, *result["first_violations"], summary, f"report: {report}")
    if result["violations"]:
        raise typer.Exit(1)


@contextmanager
def _temporary(topology: str | None, two_copies: bool) -> Iterator["Connection"]:
    """The default topology may get two copies, so that there are takeovers and backups to check."""
    from ...runtime.operate.lifecycle import temporary_store
    from ...runtime.operate.options import UpOptions, with_two_copies

    with TemporaryDirectory(prefix="geolayer-") as folder:
        topology = topology or (with_two_copies(None, Path(folder)) if two_copies else None)
        with temporary_store(UpOptions(topology)) as connection:
            yield connection
