"""A scenario from some weeks of a question-and-answer site's history.

The graph, the times of writing, the days of votes and the places of some users are real. The site published no reads,
so they are derived: a thread's page is read a second before each reply, and `VIEWS` times on the day of each vote.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import numpy as np
from geolayer.model.formats.coordinates import distances_km
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.topology import Topology
from geolayer.model.trace import Request

from .folder import write_table, write_traces
from .networks import write_network
from .stack_exchange import Entry, Site, read_site

DAY_S = 86_400
HISTORY_S, END_S = 30 * DAY_S, 35 * DAY_S
VIEWS, SLO_MS = 5, 100
REPLIES_SHOWN = 12  # The latest, under their question.
NEIGHBOURS = 10  # A voter is where one of this many authors was, just before or after.
MEDIAN_BYTES, EDGE_BYTES = {"u": 600, "p": 1200, "c": 220}, 48  # Of users, posts and comments.


def write_travel(data: Path, out: Path, start: str, seed: int = 1) -> None:
    """`start` is the date of the history's first day."""
    out.mkdir(parents=True, exist_ok=True)
    write_network("aws-10", out / "topology.toml", data)
    site, random = read_site(data), Random(seed)
    homes = _homes(site, load_topology(out / "topology.toml"), random)
    forum = _Forum(site, int(datetime.fromisoformat(start).replace(tzinfo=UTC).timestamp()), homes)
    if not forum.new:
        raise SystemExit(f"nothing was written in the weeks from {start}; choose another date")
    requests = sorted([*forum.writing(), *forum.voting(random)], key=lambda request: request.t)

    threads = {forum.thread[request.vertices[0]] for request in requests}
    entries = [entry for entry in forum.entries.values() if forum.thread[entry.id] in threads]
    vertices = {entry.author: (homes[entry.author], "") for entry in entries}
    vertices |= {entry.id: (homes[entry.author], _created_t(entry)) for entry in entries}
    vertex_rows = (
        (id, dc, 32 + int(MEDIAN_BYTES[id[0]] * random.lognormvariate(0, 0.6)), t) for id, (dc, t) in vertices.items()
    )
    write_table(out / "vertices.csv", "id,dc,size_bytes,created_t", vertex_rows)
    edge_rows = (
        (edge, entry.id, to, EDGE_BYTES, _created_t(entry)) for entry in entries for edge, to in _edges(entry).items()
    )
    write_table(out / "edges.csv", "id,src,dst,size_bytes,created_t", edge_rows)
    split = sum(request.t < HISTORY_S for request in requests)
    write_traces(out, requests[:split], requests[split:])


class _Forum:
    """The site until the test's end, with times counted from the history's start."""

    def __init__(self, site: Site, start_t: int, homes: dict[str, str]) -> None:
        self.entries: dict[str, Entry] = {}
        self.thread: dict[str, str] = {}  # Each entry's question.
        self._replies = defaultdict[str, list[Entry]](list)
        self._homes, self._votes = homes, [(post, t - start_t) for post, t in site.votes if 0 <= t - start_t < END_S]
        for entry in site.entries:
            if entry.t - start_t >= END_S or (entry.under and entry.under not in self.entries):
                continue
            self.entries[entry.id] = entry = entry._replace(t=entry.t - start_t)
            self.thread[entry.id] = self.thread[entry.under] if entry.under else entry.id
            if entry.under:
                self._replies[self.thread[entry.id]].append(entry)
        self.new = [entry for entry in self.entries.values() if entry.t >= 0]

    def writing(self) -> Iterator[Request]:
        for entry in self.new:
            dc = self._homes[entry.author]
            if entry.t - 1 > max(0, self.entries[self.thread[entry.id]].t):
                yield self._page(entry.t - 1, dc, entry.id)
            yield Request(entry.t, dc, "write", [entry.id], list(_edges(entry)))

    def voting(self, random: Random) -> Iterator[Request]:
        """The last of a vote's readers casts it, which writes the post."""
        for post, day_t in self._votes:
            if post not in self.entries or (earliest_t := self.entries[post].t + 1) >= day_t + DAY_S:
                continue
            views = [self._view(post, max(day_t, earliest_t), day_t + DAY_S, random) for _ in range(VIEWS)]
            yield from views
            yield Request(views[-1].t, views[-1].dc, "write", [post], [])

    def _view(self, post: str, from_t: int, until_t: int, random: Random) -> Request:
        t = round(random.uniform(from_t, until_t), 3)
        near = bisect_right(self.new, t, key=lambda entry: entry.t) + random.randint(-NEIGHBOURS, NEIGHBOURS)
        return self._page(t, self._homes[self.new[max(0, min(near, len(self.new) - 1))].author], post)

    def _page(self, t: float, dc: str, of: str) -> Request:
        question = self.thread[of]
        shown = [self.entries[question], *[reply for reply in self._replies[question] if reply.t < t][-REPLIES_SHOWN:]]
        vertices = dict.fromkeys([entry.id for entry in shown] + [entry.author for entry in shown])
        return Request(t, dc, "read", list(vertices), [edge for entry in shown for edge in _edges(entry)], SLO_MS)


def _homes(site: Site, topology: Topology, random: Random) -> dict[str, str]:
    """The nearest DC. A user with no place is given that of another, and deleted accounts that of the first."""
    placed = {user: place for user, place in site.places.items() if place}
    km = distances_km(np.array([*placed.values()]), np.array([(dc.latitude, dc.longitude) for dc in topology.dcs]))
    nearest = [topology.names[dc] for dc in km.argmin(axis=1)]
    homes = defaultdict(lambda: nearest[0], {user: random.choice(nearest) for user in site.places})
    return homes | dict(zip(placed, nearest, strict=True))


def _edges(entry: Entry) -> dict[str, str]:
    """Each with its target."""
    return {f"by-{entry.id}": entry.author} | ({f"on-{entry.id}": entry.under} if entry.under else {})


def _created_t(entry: Entry) -> int | str:
    return entry.t if entry.t >= 0 else ""
