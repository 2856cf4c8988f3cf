"""Throughput over TLS as a share of that over Unix sockets:  python benchmarks/hosts/tls_speed.py [--rounds N]

Two stores of three DCs run on this machine with no WAN delay. In one, the client and the DCs talk over Unix sockets. In
the other, each DC has a Ray and a port of its own, and the client has a writer's certificate. They take turns.

On a busy machine three Rays may get more of the CPU than one. So there is also a single store of one DC, which
the client reaches by its folder and by its URL in turn, so that only the transport differs.
"""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import networkx as nx
import psutil
from geolayer.load.driver import CONCURRENCY
from geolayer.load.generator import Pace, run_load
from geolayer.load.workload import Mix
from geolayer.model.formats.topology_file import format_document, read_document
from geolayer.model.progress import unwatched
from geolayer.runtime.connection import Connection
from geolayer.runtime.metrics.endpoint import choose_port

sys.path.append(str(Path(__file__).resolve().parent.parent))
from programs import geolayer
from tables import print_table

TURN_S = 4


def compare(folder: Path, rounds: int, dc_count: int, stack: ExitStack) -> list[tuple[str, str, str]]:
    five, topology, certs, graph = read_document("alibaba-5"), folder / "t.toml", folder / "certs", folder / "edges.txt"
    ports = [choose_port(f"{folder}/{n}", "127.0.0.1") for n in range(dc_count)]
    dcs = [dc | {"address": f"127.0.0.1:{port}"} for dc, port in zip(five["dc"], ports, strict=False)]
    links = [link for link in five["link"] if set(link["between"]) <= {dc["name"] for dc in dcs}]
    topology.write_text(format_document(five | {"dc": dcs, "link": links}))
    nx.write_edgelist(nx.barabasi_albert_graph(3000, 4, seed=1), graph, data=False)
    geolayer("certs", certs, "--topology", topology)
    local = "unix" if dc_count > 1 else dcs[0]["name"]
    for name in dict.fromkeys([local, *(dc["name"] for dc in dcs)]):
        own = () if name == "unix" else ("--dc", name, "--tls", certs / name)
        geolayer("up", folder / name, "--topology", topology, "--wan", "off", "--policy", "home", *own)
        stack.callback(geolayer, "down", folder / name)
    url, turns = f"geolayer://{dcs[0]['address']}", {"unix": [], "tls": []}
    geolayer("import", url, graph, "--tls", certs / "writer")
    if dc_count > 1:
        geolayer("import", folder / local, graph)
    stores = {"unix": (Connection(folder / local), local), "tls": (Connection(url, certs / "writer"), dcs[0]["name"])}
    pids = {
        kind: [actor["pid"] for actor in geolayer("status", folder / name)["actors"]]
        for kind, (_, name) in stores.items()
    }
    for number in range(rounds):
        for kind in sorted(stores, reverse=number % 2 == 1):
            turns[kind].append(take_turn(stores[kind][0], pids[kind]))
    rows, where = [], "One DC, by its URL and by its folder" if dc_count == 1 else "Three DCs, on three Rays and on one"
    for what, unit in ("requests_per_cpu_s", "requests per CPU second"), ("requests_per_s", "requests a second"):
        ratios = [tls[what] / unix[what] for tls, unix in zip(turns["tls"], turns["unix"], strict=True)]
        rows.append((f"{where}: {unit}", f"{median(ratios):.0%}", f"{100 * min(ratios):.0f} to {max(ratios):.0%}"))
    return rows


def take_turn(connection: Connection, pids: list[int]) -> dict[str, int]:
    """The CPU time is that of the client and the actors together, which other work on the machine hardly changes."""

    def cpu_s() -> float:
        return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in (os.getpid(), *pids))

    before, pace = cpu_s(), Pace(TURN_S, None, CONCURRENCY)
    done = connection.operate(lambda operator: run_load(operator, Mix(), pace, None, unwatched))
    assert not done["errors"], done["first_error"]
    per_cpu_s = done["requests"] / (cpu_s() - before)
    return {"requests_per_s": round(done["requests_per_s"]), "requests_per_cpu_s": round(per_cpu_s)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    results = []
    for dcs in 1, 3:
        with tempfile.TemporaryDirectory(prefix="gl-") as scratch, ExitStack() as running:
            results += compare(Path(scratch), arguments.rounds, dcs, running)
    print_table("TLS", ("Store", "TLS as a share of Unix sockets", "Range"), results)
