"""A scenario of random walks on a real graph. Homes, sizes and requests are synthetic, and follow from the seed."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, islice
from pathlib import Path
from random import Random

from geolayer.model.formats.text import open_text
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.topology import MONTH_S
from geolayer.model.trace import Request

from .folder import write_table, write_traces
from .networks import write_network

HOPS, SKEW, WRITABLE = 3, 0.9, 0.3
SLOS_MS = (100, 200, 300, 400)
SWEEPS, MOST_OVER_EVEN = 8, 1.1

Steps = dict[str, list[tuple[str, str]]]  # From each vertex, every edge in either direction and where it leads.


@dataclass(frozen=True)
class Walks:
    history: int = 100_000  # Requests in 30 days.
    test: int = 10_000  # Those that follow, at the same rate.
    writes: float = 0.1
    shift_every: int = 0  # Other vertices become popular after this many requests.
    seed: int = 1


def write_walks(edge_list: Path, network: str, out: Path, walks: Walks, data: Path = Path()) -> None:
    """`edge_list` is in SNAP's format. Its loops and repeated edges are dropped."""
    out.mkdir(parents=True, exist_ok=True)
    write_network(network, out / "topology.toml", data)
    random, edges, steps = Random(walks.seed), _read_edges(edge_list), defaultdict(list)
    for edge, ends in edges.items():
        for here, there in ends, ends[::-1]:
            steps[here].append((edge, there))
    homes = _homes(steps, load_topology(out / "topology.toml").names, random)
    writable = {item for item in (*steps, *edges) if random.random() < WRITABLE}
    vertex_rows = ((vertex, dc, 64 + int(4096 * random.lognormvariate(0, 1))) for vertex, dc in homes.items())
    write_table(out / "vertices.csv", "id,dc,size_bytes", vertex_rows)
    edge_rows = ((edge, *ends, random.randint(128, 384)) for edge, ends in edges.items())
    write_table(out / "edges.csv", "id,src,dst,size_bytes", edge_rows)
    requests = _requests(steps, homes, writable, walks, random)
    write_traces(out, islice(requests, walks.history), islice(requests, walks.test))


def _read_edges(path: Path) -> dict[str, tuple[str, str]]:
    with open_text(path) as file:
        pairs = {(src, dst): None for src, dst, *_ in (line.split() for line in file if line[0].isdigit())}
    return {f"e{number}": pair for number, pair in enumerate(pair for pair in pairs if pair[0] != pair[1])}


def _homes(steps: Steps, dcs: Sequence[str], random: Random) -> dict[str, str]:
    """From random homes, each vertex joins most of its neighbours in turn, where there is room."""
    homes = {vertex: random.choice(dcs) for vertex in steps}
    turns, residents, room = list(homes), Counter(homes.values()), MOST_OVER_EVEN * len(homes) / len(dcs)
    for _ in range(SWEEPS):
        random.shuffle(turns)
        for vertex in turns:
            old, around = homes[vertex], Counter(homes[neighbour] for _, neighbour in steps[vertex])
            open_to_it = [dc for dc in around if residents[dc] < room or dc == old]
            homes[vertex] = new = max(open_to_it, key=around.__getitem__, default=old)
            residents.subtract([old])
            residents.update([new])
    return homes


def _requests(
    steps: Steps, homes: dict[str, str], writable: set[str], walks: Walks, random: Random
) -> Iterator[Request]:
    """Each comes from the home of the vertex that it starts at. A write takes the writable items of a walk."""
    ranking, zipf = list(steps), list(accumulate((place + 1) ** -SKEW for place in range(len(steps))))

    def walk() -> tuple[str, list[str], list[str]]:
        (start,) = random.choices(ranking, cum_weights=zipf)
        vertices, edges, here = {start: None}, {}, start
        for _ in range(HOPS):
            edge, here = random.choice(steps[here])
            vertices[here] = edges[edge] = None
        return homes[start], list(vertices), list(edges)

    for number in count():
        if number == 0 or (walks.shift_every and number % walks.shift_every == 0):
            random.shuffle(ranking)
        t = round(number * MONTH_S / walks.history, 3)
        if random.random() >= walks.writes:
            dc, vertices, edges = walk()
            yield Request(t, dc, "read", vertices, edges, random.choice(SLOS_MS))
            continue
        dc, vertices, edges = "", [], []
        while not vertices + edges:
            dc, *touched = walk()
            vertices, edges = ([item for item in items if item in writable] for items in touched)
        yield Request(t, dc, "write", vertices, edges)
