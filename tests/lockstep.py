"""Running code that wants a sync client against a store on virtual time, and reading what the DCs' disks then hold."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue

from geolayer.actors.dc.state.tables import Table
from geolayer.model.packing import column_of
from geolayer.runtime.client.sync_client import Client
from geolayer.runtime.transfer.runs import pack_run


async def with_sync_client(client, work):
    """Time stands still while `work` computes, so a run replays exactly."""
    calls = SimpleQueue()

    class Lockstep(Client):
        def _wait(self, call):
            calls.put((call, answer := Future()))
            return answer.result()

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(work, Lockstep(client, asyncio.get_running_loop()))
        done.add_done_callback(lambda _: calls.put(None))
        for call, answer in iter(calls.get, None):
            try:
                answer.set_result(await call)
            except BaseException as error:
                answer.set_exception(error)
        return done.result()


def run_of(keys, bodies, sources=(), targets=(), target_homes=b""):
    """A packed run, of whatever is given."""
    ends = [column_of(each) for each in (sources, targets) if each]
    return pack_run(column_of(keys), column_of(bodies), ends, target_homes)


def disks(bench):
    """Each DC's records, adjacency, registry and tallies. A vertex's stamp counts changes, and is left out."""

    def disk(view):
        return {
            "records": {key: record if record.src else record._replace(stamp=0) for key, record in view.records()},
            "arcs": dict(view.rows(Table.ARCS)),
            "registry": dict(view.rows(Table.REGISTRY)),
            "tallies": [view.counts[name] for name in ("vertices", "edges", "copies", "home_bytes", "copy_bytes")],
        }

    return {name: disk(bench.store.actors[name].storage.now) for name in bench.store.latest.topology.names}
