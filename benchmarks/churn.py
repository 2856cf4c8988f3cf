"""The rows that the workload of `soak --churn` leaves, over a longer run and after it:  python benchmarks/churn.py

It runs on virtual time, on `alibaba-5` with two copies. Posts are moved as well as made and deleted.
"""

import asyncio
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

from geolayer.actors.config import Config
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.load.churn import Churn
from geolayer.load.driver import drive
from geolayer.load.tally import Tally
from geolayer.model.formats.topology_file import load_topology
from geolayer.runtime.operate.virtual_store import VirtualStore
from tables import print_table

RATE, MOVE_EVERY_S = 6, 4
STEP_MINUTES, STEPS, REST_MINUTES = 20, 6, 45
SHOWN = "items", "arcs", "registry", "forwards", "graves", "receipts"


async def measure(folder: Path) -> list[list[str]]:
    config, table = Config(replace(load_topology("alibaba-5"), min_copies=2)), []

    async def note(when: str) -> None:
        stats = await operator.stats()
        rows = sum((Counter((stats[name] or {})["rows"]) for name in config.topology.names), Counter())
        del rows["meta"], rows["heat"]
        table.append([when, *(f"{rows[name]:,}" for name in SHOWN), f"{rows.total():,}"])

    async def keep_moving() -> None:
        while True:
            await churn.meddle()
            await asyncio.sleep(MOVE_EVERY_S)

    with VirtualStore(config, folder) as store:
        operator = Operator(store.client(), config)
        churn = Churn(operator, "churn/", Random(1))
        await churn.populate()
        moving = operator.node.spawn(keep_moving())
        for step in range(1, STEPS + 1):
            await drive(churn.job, Tally().add, seconds=60 * STEP_MINUTES, rate=RATE)
            await note(f"After {step * STEP_MINUTES} minutes")
        moving.cancel()
        await churn.clean_up()
        await asyncio.sleep(60 * REST_MINUTES)
        await note(f"{REST_MINUTES} minutes after all was deleted")
    return table


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table("Churn", ("", *map(str.capitalize, SHOWN), "All"), run_virtual(measure(Path(scratch))))
