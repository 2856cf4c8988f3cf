"""`import` beside another checkout's, in the same run. OTHER is a folder with a checkout named `geolayer` in it.

python benchmarks/imports.py OTHER                # Reading files, for a store that discards what it is given.
python benchmarks/imports.py OTHER --bulk EDGES   # A generated edge list, into a real store on global-8.
"""

import argparse
import csv
import importlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import ModuleType, SimpleNamespace

import geolayer
import networkx as nx
import numpy as np
import pandas as pd
from big_graph import vertex_count, write_graph
from releases import run
from tables import print_table

ROWS = 30_000


def write_files(folder: Path) -> list[Path]:
    random = np.random.default_rng(1)
    ends = pd.DataFrame(random.integers(0, 200, (ROWS, 2)), columns=["source", "target"])
    people = pd.DataFrame({"id": range(ROWS), "dc": "seoul", "name": "Ada L.", "age": random.integers(0, 99, ROWS)})
    ends.to_csv(folder / "edge-list.txt", sep="\t", header=False, index=False)
    ends.assign(weight=random.random(ROWS)).to_csv(folder / "edges.csv", index=False)
    people.to_csv(folder / "vertices.csv", index=False)
    people.assign(note='{"said": "\\"hi\\" twice"}').to_csv(folder / "quoted.csv", index=False, quoting=csv.QUOTE_ALL)
    people.rename(columns={"id": ":ID", "age": "age:int"}).to_csv(folder / "neo4j.csv", index=False)
    people.assign(seen=pd.to_datetime(random.integers(0, 10**18, ROWS))).to_parquet(folder / "vertices.parquet")
    graph = nx.from_pandas_edgelist(ends[: ROWS // 3].assign(weight=0.5), edge_attr=True, create_using=nx.DiGraph)
    nx.write_graphml(graph, folder / "graph.graphml")
    return sorted(folder.iterdir())


def serve() -> None:
    """Import each path that comes on standard input, and print the seconds that it took."""

    def module(*names: str) -> ModuleType:
        """The first release had these modules in other folders."""
        root = Path(importlib.import_module("geolayer").__path__[0])
        name = next(name for name in names if (root / f"{name}.py").exists())
        return importlib.import_module(f"geolayer.{name.replace('/', '.')}")

    importer = module("runtime/transfer/importer", "runtime/importer")
    topology = module("model/formats/topology_file", "model/topology_file").load_topology("global-8")
    store = SimpleNamespace(topology=topology, scan_vertices=list, put_many=lambda **_: None)
    for line in sys.stdin:
        start = time.process_time()
        importer.import_paths(store, [line.strip()])
        print(time.process_time() - start, flush=True)


def compare(other: Path, rounds: int) -> None:
    def start(parent: Path) -> subprocess.Popen[str]:
        command = [sys.executable, "-c", "import imports; imports.serve()"]
        env = os.environ | {"PYTHONPATH": str(parent.resolve())}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen(command, cwd=Path(__file__).parent, env=env, text=True, **pipes)

    def seconds(worker: subprocess.Popen[str], path: Path) -> float:
        print(path, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    with tempfile.TemporaryDirectory() as folder, start(other) as theirs, start(Path(__file__).parents[2]) as ours:

        def row(path: Path) -> list[str]:
            before, after = np.transpose([(seconds(theirs, path), seconds(ours, path)) for _ in range(rounds)])
            return [
                path.name,
                f"{np.median(before):.2f} s",
                f"{np.median(after):.2f} s",
                f"{np.median(after / before):.2f}",
            ]

        print_table("Reading files", ("File", "Other", "This", "Ratio"), map(row, write_files(Path(folder))))


def import_s(checkout: Path, edges: Path) -> float:
    with tempfile.TemporaryDirectory(dir=edges.parent) as store:
        run(checkout, "up", store, "--topology", "global-8", "--wan", "emulate")
        try:
            started = time.perf_counter()
            run(checkout, "import", store, edges)
            return time.perf_counter() - started
        finally:
            run(checkout, "down", store)


def ladybug_s(edges: Path, count: int) -> float:
    """It is given its vertices, and has one process, no homes to choose and no WAN."""
    import ladybug

    np.savetxt(vertices := edges.with_name("vertices.csv"), np.arange(vertex_count(count)), "%d")
    engine, started = ladybug.Connection(ladybug.Database(edges.with_name("ladybug"))), time.perf_counter()
    engine.execute("CREATE NODE TABLE V(id INT64 PRIMARY KEY); CREATE REL TABLE E(FROM V TO V)")
    engine.execute(f"COPY V FROM '{vertices}' (header=false); COPY E FROM '{edges}' (header=false, delim=' ')")
    return time.perf_counter() - started


def compare_bulk(other: Path, count: int, other_count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = write_graph(count, Path(folder, "ours.csv")), write_graph(other_count, Path(folder, "other.csv"))
        took = {
            "Other": (other_count, import_s(other.resolve(), theirs)),
            "This": (count, import_s(Path(geolayer.__file__).parents[1], ours)),
            "ladybug's `COPY`": (count, ladybug_s(ours, count)),
        }
    base = other_count / took["Other"][1]
    rows = ((name, f"{n:,}", f"{s:.1f}", f"{n / s:,.0f}", f"{n / s / base:.1f}") for name, (n, s) in took.items())
    print_table("Into a store", ("", "Edges", "Seconds", "Edges a second", "Ratio"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=15, help="The median of these counts.")
    parser.add_argument("--bulk", type=int, metavar="EDGES")
    parser.add_argument("--other-edges", type=int, help="Fewer for the other, to save time.")
    arguments = parser.parse_args()
    if not (arguments.other / "geolayer").is_dir():
        parser.error(f"{arguments.other} has no folder named geolayer")
    if arguments.bulk:
        compare_bulk(arguments.other, arguments.bulk, arguments.other_edges or arguments.bulk)
    else:
        compare(arguments.other, arguments.rounds)
