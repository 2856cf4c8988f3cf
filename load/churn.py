"""A workload made to find leaks: posts are made and deleted for ever, and the number alive stays the same."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from random import Random

from ..actors.ids import new_id
from ..actors.messages.tree import Orders, Place
from ..actors.net.deadline import gather
from ..actors.net.operator import Operator
from ..actors.records import vertex_key
from ..model.errors import Error
from ..runtime.client.async_client import AsyncClient
from .driver import Clients, Job
from .history import History

USERS, POSTS = 50, 1000
REPLACING = 0.3  # The share of requests that make a post and delete the oldest.
SLO_MS = 100


@dataclass
class _Post:
    number: int
    id: str
    edge: str  # To its author.
    user: str
    home: str
    is_made: bool = False  # Both of its puts were acknowledged.
    is_doomed: bool = False  # A delete has been sent.


class Churn:
    """Every other post has ids of the store's choosing. No id is used twice, so a post has one value all its life.

    DCs and users take turns at new posts. By chance, their shares of the rows would swing as much as a slow leak adds.
    """

    def __init__(self, operator: Operator, prefix: str, random: Random) -> None:
        loop, started = operator.node.loop, operator.node.loop.time()
        self.history = History(lambda: loop.time() - started)
        self._operator, self._prefix, self._random = operator, prefix, random
        self._clients = Clients(operator).by_dc
        self._users = [f"{prefix}u{number}" for number in range(USERS)]
        self._numbers = count()
        self._alive: deque[_Post] = deque()
        self._deleted: list[_Post] = []  # A sample of all there have been.

    async def populate(self) -> None:
        await gather(*(self._any_client().put_vertex(user, "User") for user in self._users))
        for _ in range(POSTS // 100):
            await gather(*(self._make() for _ in range(100)))

    def job(self, t: float) -> Job:
        random = self._random
        if random.random() < REPLACING:
            return Job(False, None, self._replace)
        post = self._alive[-1 - int(len(self._alive) * random.random() ** 2)]
        if (kind := random.random()) < 0.1:
            return Job(True, SLO_MS, self._any_client().V(post.user, slo_ms=SLO_MS).in_("by").limit(5).ids)
        if kind < 0.3:
            deleted = random.sample(self._deleted, min(1, len(self._deleted)))
            return Job(True, None, partial(self._read, [post, *deleted], True))
        return Job(True, SLO_MS, partial(self._read, [post], False))

    async def meddle(self) -> None:
        """Move a post, so that what a move leaves behind has to go too."""
        post, topology = self._random.choice(self._alive), self._operator.config.topology
        moves = [(vertex_key(post.id), topology.index(self._random.choice(list(self._clients))))]
        with suppress(Error):
            await self._operator.node.call(post.home, Place({topology.index(post.home): Orders(moves=moves)}), 30)

    async def read_all(self) -> None:
        await self._read([*self._alive, *self._deleted], True)

    async def clean_up(self) -> None:
        for ids in [post.id for post in self._alive], self._users:
            await gather(*map(self._any_client().delete_vertex, ids))

    async def _replace(self) -> None:
        await gather(self._make(), self._delete_oldest())

    async def _make(self) -> None:
        random, config, number = self._random, self._operator.config, next(self._numbers)
        home = list(self._clients)[number // 2 % len(self._clients)]
        id, edge = (
            new_id(config, config.topology.index(home), random) if number % 2 else f"{self._prefix}{kind}{number}"
            for kind in "pe"
        )
        self._alive.append(post := _Post(number, id, edge, self._users[number % USERS], home))
        await self._clients[home].put_vertex(id, "Post", {"number": number}, home=home)
        await self._clients[home].put_edge(edge, id, post.user, "by", {"number": number})
        post.is_made = not post.is_doomed

    async def _delete_oldest(self) -> None:
        post = self._alive.popleft()
        post.is_doomed = True
        try:
            await self._any_client().delete_vertex(post.id)
        except Error:
            self._alive.appendleft(post)
            raise
        if not post.is_made:  # A put that had no answer may yet be applied.
            return
        if len(self._deleted) < POSTS:
            self._deleted.append(post)
        elif (place := self._random.randrange(post.number + 1)) < POSTS:
            self._deleted[place] = post

    async def _read(self, posts: list[_Post], strong: bool) -> None:
        """A session read may lag another session's writes, so only what it does show is judged."""
        gone = {post.number for post in self._deleted} if strong else set()
        made = {post.number for post in posts if strong and post.is_made}
        found = await self._any_client().read(
            [id for post in posts for id in (post.id, post.user)],
            [post.edge for post in posts],
            slo_ms=None if strong else SLO_MS,
            consistency="strong" if strong else "session",
        )
        for post in posts:
            for item in found.vertices.get(post.id), found.edges.get(post.edge):
                if item and post.number in gone:
                    self.history.violate("lost_write", vertex_key(post.id), "it or its edge outlived its deletion")
                elif item and item.props != {"number": post.number}:
                    self.history.violate("invented", vertex_key(post.id), f"it or its edge has {item.props}")
                elif not item and post.number in made and not post.is_doomed:
                    self.history.violate("lost_write", vertex_key(post.id), "it or its edge is gone, undeleted")

    def _any_client(self) -> AsyncClient:
        return self._random.choice(list(self._clients.values()))
