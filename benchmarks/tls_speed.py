"""Throughput over TLS as a share of that over Unix sockets:  python benchmarks/tls_speed.py [--rounds N]

Two stores of three DCs run on this machine with no WAN delay. In one, the client and the DCs talk over Unix sockets. In
the other, each DC has a Ray and a port of its own, and the client has a writer's certificate. They take turns.

On a busy machine three Rays may get more of the CPU than one. With --one-dc there is a single store of one DC, which
the client reaches by its folder and by its URL in turn, so that only the transport differs.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

import networkx as nx
from geolayer.model.formats.topology_file import format_document, read_document

TURN_S = 4


def geolayer(*arguments: object) -> dict[str, Any]:
    return json.loads(subprocess.check_output([sys.executable, "-m", "geolayer", *map(str, arguments), "--json"]))


def compare(folder: Path, rounds: int, dc_count: int, stack: ExitStack) -> dict[str, object]:
    five, topology, certs, graph = read_document("alibaba-5"), folder / "t.toml", folder / "certs", folder / "edges.txt"
    with ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(dc_count)]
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
    stores = {"unix": [folder / local], "tls": [f"geolayer://{dcs[0]['address']}", "--tls", certs / "writer"]}
    for store in stores.values():
        geolayer("import", *store, graph)
    rates: dict[str, list[int]] = {kind: [] for kind in stores}
    for turn in range(rounds):
        for kind in sorted(stores, reverse=turn % 2 == 1):
            rates[kind].append(round(geolayer("load", *stores[kind], "--seconds", TURN_S)["requests_per_s"]))
    ratios = [round(tls / unix, 2) for tls, unix in zip(rates["tls"], rates["unix"], strict=True)]
    return {"requests_per_s": rates, "ratios": ratios, "median_ratio": median(ratios)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--one-dc", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gl-") as scratch, ExitStack() as running:
        print(json.dumps(compare(Path(scratch), arguments.rounds, 1 if arguments.one_dc else 3, running)))
