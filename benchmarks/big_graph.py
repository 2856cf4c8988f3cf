"""Write an edge list of any size, with communities and a few large hubs, in little memory.

python benchmarks/big_graph.py 5000000 edges.txt
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

EDGES_PER_VERTEX = 15
COMMUNITIES = 64
ACROSS = 0.2  # The share of edges whose target's community is drawn anew.
SOURCE_SKEW, TARGET_SKEW = 1.5, 3  # A rank within a community is a uniform number to this power.
_BLOCK = 2**19


def vertex_count(edges: int) -> int:
    """The ids are the numbers below this. A few of them may be at no edge."""
    return COMMUNITIES * max(1, edges // (EDGES_PER_VERTEX * COMMUNITIES))


def edge_blocks(edges: int, seed: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sources and targets. An id says nothing of its vertex's community or degree."""
    random = np.random.default_rng(seed)
    ids = random.permutation(vertex_count(edges)).reshape(COMMUNITIES, -1)

    def draw(communities: np.ndarray, skew: float) -> np.ndarray:
        ranks = random.random(len(communities)) ** skew * ids.shape[1]
        return ids[communities, ranks.astype(np.int64)]

    for done in range(0, edges, _BLOCK):
        own = random.integers(COMMUNITIES, size=min(_BLOCK, edges - done))
        other = np.where(random.random(len(own)) < ACROSS, random.integers(COMMUNITIES, size=len(own)), own)
        yield draw(own, SOURCE_SKEW), draw(other, TARGET_SKEW)


def write_graph(edges: int, path: Path, seed: int = 1) -> Path:
    schema = pa.schema({"source": pa.int64(), "target": pa.int64()})
    with csv.CSVWriter(str(path), schema, write_options=csv.WriteOptions(include_header=False, delimiter=" ")) as file:
        for ends in edge_blocks(edges, seed):
            file.write(pa.record_batch(list(ends), schema=schema))
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("edges", type=int)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.edges < 1:
        parser.error("give at least one edge")
    write_graph(arguments.edges, arguments.out, arguments.seed)
