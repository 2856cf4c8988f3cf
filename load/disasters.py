"""Faults that only a store on virtual time can be put through: lost disks, false clocks, late frames, aimed crashes."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from random import Random

from ..actors.dc.actor import DCActor
from ..actors.dc.state.receipts import RECEIPT_MS
from ..actors.membership import State
from ..actors.messages.roster import Mark, Propose
from ..actors.net.deadline import gather
from ..actors.net.node import Node
from ..actors.net.operator import Operator
from ..actors.net.world import is_client
from ..actors.records import Op, Write, pack
from ..actors.roster.draft import Draft
from ..model.errors import InvalidInput, Unavailable
from ..model.topology import Topology, members
from ..runtime.operate.amendments import add_dcs, retire_dc
from ..runtime.operate.failover import give_up
from ..runtime.operate.virtual_store import VirtualStore

KINDS = (
    "crash",
    "outage",
    "freeze",
    "cut",
    "link",
    "slow",
    "clock",
    "late",
    "aim",
    "age",
    "doom",
    "vote",
    "disk",
    "add",
    "retire",
    "give up",
)
RARE_MESSAGES = (b"Adopt", b"Release", b"Claim", b"Prepare", b"Accept", b"Deposit", b"Subscribe", b"Commit", b"Write")
COLLECTION_MESSAGES = (b"Drain", b"Purge", b"Unregister", b"Unused")
A_DELETE = pack(Write(Op.DELETE, b"", 0))[:3]  # How one begins. Of all writes, it most often leaves chores.
MAX_DRIFT = 0.1
SENDER, RECEIVER = 0, 1


class Disasters:
    """It stays within what the store promises to survive: any crashes and cuts, and one lost disk at a time."""

    def __init__(self, store: VirtualStore, operator: Operator, grown: Topology, random: Random) -> None:
        """`grown` is the topology with one DC more."""
        self.counts: Counter[str] = Counter()
        self.kinds = [kind for kind in KINDS if random.random() < (0.6 if kind == "doom" else 0.35)] or [
            random.choice(KINDS)
        ]
        self._rare = RARE_MESSAGES + COLLECTION_MESSAGES * ("age" in self.kinds)
        self.lost_disk: int | None = None
        self.recorded: list[tuple[str, bytes]] = []  # Frames that will come again, much later.
        self._store, self._operator, self._grown, self._random = store, operator, grown, random
        self._loop, self._silence_s = operator.node.loop, store.config.silence_s
        self._clients: list[Node] = []
        self._down: set[str] = set()
        self._aims: list[tuple[bytes, int, asyncio.Future[str]]] = []
        self._losing = self._reshaping = False
        self._end = 0.0

    async def inflict(self, seconds: float) -> None:
        """They overlap, so most seeds have two at once. Returns once all have passed."""
        random, network = self._random, self._store.network
        self._end, network.tap = self._loop.time() + seconds, self._tap
        network.lose, network.repeat, network.delay = (random.choice((0, 0, 0.01, 0.04)) for _ in range(3))
        pace_s = random.choice((1, 2, 4))
        async with asyncio.TaskGroup() as group:
            if "age" in self.kinds:
                group.create_task(self._grow_old())
            while (rest_s := random.expovariate(1 / pace_s)) < self._end - self._loop.time():
                await asyncio.sleep(rest_s)
                group.create_task(self._cause(random.choice(self.kinds)))
            await asyncio.sleep(self._end - self._loop.time())
            network.lose = network.repeat = network.delay = 0
        network.tap = None

    async def _cause(self, kind: str) -> None:
        random, config = self._random, self._store.latest
        dcs = list(members(config.roster.seated))
        name, long_s = config.topology.names[dc := random.choice(dcs)], random.uniform(0.3, 2.2) * self._silence_s
        self.counts[kind] += 1
        if kind == "crash":
            await self._crash(random.choice(list(config.sites)), random.uniform(0, 1.5))
        elif kind == "outage":
            await self._crash(name, long_s)
        elif kind in ("freeze", "slow"):
            await self._store.network.hold(name, long_s, None if kind == "freeze" else random.uniform(0.3, 1.5))
        elif kind in ("cut", "link") and len(dcs) > 1:
            random.shuffle(dcs)
            split = 1 if kind == "link" else random.randint(1, len(dcs) - 1)
            await self._cut(dcs[:split], dcs[split:] if kind == "cut" else dcs[1:2], long_s)
        elif kind == "clock":
            self._store.clocks[name].skew_s = random.choice((-1, 1)) * random.choice((5, 700, 90_000))
            self._store.clocks[name].set_rate(1 + random.choice((-1, 1)) * MAX_DRIFT)
        elif kind == "age":
            self.age()
        elif kind == "late":
            self.replay(0.3)
        elif kind == "doom":
            await self._doom(long_s)
        elif kind == "vote":
            await gather(*(self._propose(each) for each in dcs))
        elif kind == "aim":
            await self._strike(long_s)
        elif kind in ("disk", "give up"):
            await self._lose_disk(dc, for_good=kind == "give up")
        elif not self._reshaping and not self._losing:
            await self._reshape(dc if kind == "retire" else None)

    def replay(self, share: float) -> None:
        for to, frame in self.recorded:
            if self._random.random() < share:
                self._store.network.deliver(to, frame)

    def client(self) -> Node:
        self._clients.append(node := self._store.client())
        return node

    def age(self) -> None:
        """Receipts expire and graves ripen: logical time leaps, as it would with one very fast clock."""
        nodes = [*self._clients, *(actor.node for actor in self._store.actors.values())]
        later_ms = max(node.time.now_ms() for node in nodes) + RECEIPT_MS + 1000
        for node in nodes if self._random.random() < 0.8 else [self._random.choice(nodes)]:
            node.time.witness(later_ms)

    async def _grow_old(self) -> None:
        while (rest_s := self._random.uniform(1, 3)) < self._end - self._loop.time():
            await asyncio.sleep(rest_s)
            self.age()

    def _tap(self, sender: str, to: str, frame: bytes) -> None:
        if "late" in self.kinds and self._random.random() < (0.5 if any(map(frame.__contains__, self._rare)) else 0.03):
            self.recorded.append((to, frame))
        for kind, end, found in self._aims:
            if not found.done() and kind in frame and not is_client(sender):
                found.set_result((sender, to)[end])

    async def _doom(self, long_s: float) -> None:
        """Stop a busy home's changes on their way to its backup, and lose it before it can get another."""
        store, random = self._store, self._random
        with suppress(TimeoutError):
            kind = random.choice((b"Replicate", b"Commit", b"Claim", A_DELETE))
            name = await self._next(kind, SENDER if kind == b"Replicate" else RECEIVER)
            if (backup := store.latest.roster.seats[dc := store.latest.site_of(name)].backup) is None:
                return
            store.cut([dc], [backup], seconds := random.uniform(0.1, 0.4) * self._silence_s)
            await asyncio.sleep(seconds)
            if random.random() < 0.5:
                await self._crash(name, self._silence_s + long_s)
            else:
                await self._cut([dc], members(store.latest.roster.seated & ~(1 << dc)), self._silence_s + long_s)

    async def _propose(self, dc: int) -> None:
        """A harmless roster, to contend with those that other DCs propose at about the same time."""
        draft = Draft((config := self._store.latest).roster)
        if config.live >> dc & 1:
            draft.set(dc, state=State.JOINING)
        await asyncio.sleep(self._random.uniform(0, 0.3))
        with suppress(Unavailable):
            await self._operator.node.call(config.topology.names[dc], Propose(draft.finished() or config.roster), 2)

    async def _next(self, kind: bytes, end: int) -> str:
        """One end of the next message of this kind."""
        self._aims.append((kind, end, found := self._loop.create_future()))
        return await asyncio.wait_for(found, max(self._end - self._loop.time(), 0))

    async def _strike(self, long_s: float) -> None:
        """Crash or cut off one end of the next message of a rare kind, as it travels or just after."""
        random = self._random
        with suppress(TimeoutError):
            name = await self._next(random.choice(self._rare), random.choice((SENDER, RECEIVER)))
            await asyncio.sleep(random.choice((0, 0, 0.001, random.uniform(0, 0.3))))
            config = self._store.latest
            if random.random() < 0.5 or name not in config.sites:
                await self._crash(name, random.choice((0.05, long_s)))
            else:
                others = members(config.roster.seated & ~(1 << config.sites[name]))
                await self._cut([config.sites[name]], others, long_s)

    async def _crash(self, name: str, seconds: float, meanwhile: Callable[[], object] = lambda: None) -> None:
        if name in self._store.actors and name not in self._down:
            self._down.add(name)
            self._store.crash(name)
            meanwhile()
            await asyncio.sleep(seconds)
            self._store.start(name)
            self._down.remove(name)

    async def _cut(self, some: Sequence[int], others: Sequence[int], seconds: float) -> None:
        one_way = self._random.random() < 0.3
        self._store.cut(some, others, seconds)
        if not one_way:
            self._store.cut(others, some, seconds)
        await asyncio.sleep(seconds)

    async def _lose_disk(self, dc: int, *, for_good: bool) -> None:
        """Only that of a DC whose backup is complete, and that is nobody's last hope."""
        store, random, name = self._store, self._random, self._store.latest.topology.names[dc]
        if self._losing or self._reshaping or not isinstance(actor := store.actors.get(name), DCActor):
            return
        self._losing, old, changes = True, store.data_file(name).read_bytes(), actor.storage.changes
        await asyncio.sleep(random.uniform(0.5, 1) * self._silence_s)
        config = store.latest
        is_whole = all(
            seat.covered and seat.state == State.MEMBER for seat in config.roster.seats if seat.state != State.RETIRED
        )
        if not (config.automatic and is_whole) or name in self._down:
            self._losing = False
        elif for_good:
            self.counts["given up"] += 1
            self._down.add(name)
            store.crash(name)
            await self._insist(lambda: give_up(self._operator, 1 << dc))
        else:
            self.counts["disks lost"] += 1
            self.lost_disk = dc
            damaged = b"", old[: len(old) // 2 + 1], bytes(4096) + old[4096:]
            data = old if self._is_known_beyond(dc, changes) and random.random() < 0.7 else random.choice(damaged)
            await self._crash(
                name,
                random.choice((0.05, random.uniform(0, 2) * self._silence_s)),
                lambda: store.data_file(name).write_bytes(data),
            )

    def _is_known_beyond(self, dc: int, changes: int) -> bool:
        """Whether every other DC has on disk that `dc` got further. Only then is an old folder sure to be found out."""
        config, actors = self._store.latest, self._store.actors
        peers = (actors.get(config.topology.names[peer]) for peer in members(config.roster.seated & ~(1 << dc)))
        marks = (peer.storage.load("marks", dict[int, Mark]) if isinstance(peer, DCActor) else None for peer in peers)
        return all(known and dc in known and known[dc].changes > changes for known in marks)

    async def _reshape(self, leaver: int | None) -> None:
        store, operator = self._store, self._operator
        self._reshaping = True
        if leaver is not None:
            with suppress(InvalidInput):  # Too few would be left.
                await self._insist(lambda: retire_dc(operator, leaver))
                self.counts["retired"] += 1
        elif (name := self._grown.names[-1]) not in store.latest.topology.names:
            await self._insist(lambda: add_dcs(operator, self._grown))
            store.config = operator.config
            store.start(name)
            self.counts["added"] += 1
        self._reshaping = False

    async def _insist(self, command: Callable[[], Awaitable[object]]) -> None:
        """An operator's command, interrupted at any point, and run again until it is done."""
        with suppress(TimeoutError, Unavailable):
            await asyncio.wait_for(command(), self._random.uniform(0, 2) * self._silence_s)
        while self._loop.time() < self._end + 3 * self._silence_s:
            with suppress(Unavailable):
                await command()
                return
            await asyncio.sleep(1)
        await command()
