"""The DC actor: its parts put together, and started afresh whenever it loses or regains its seat."""

from collections import Counter
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ...model.cost import Prices
from ...model.errors import DiskFull, Unavailable
from ...model.topology import members
from ..config import Config, Controls
from ..membership import Roster
from ..messages.base import Message
from ..messages.collection import Unregister
from ..messages.copies import Replicate
from ..messages.escrow import Deposit, Unseal
from ..messages.links import Cut, Ping, Probe
from ..messages.operating import Account, GetStats, ListMoved, SaveMeter, Scan, Settle, Steer
from ..messages.ownership import Adopt, Claim, FirstHomes, Release
from ..messages.reads import Fetch, Hello, ReadBundle, ReadItems
from ..messages.roster import Accept, Beat, GetStanding, Impose, Prepare, Propose, Readiness
from ..messages.salvage import ForgetHomes, GetParcels, Inherit, Mend, Register
from ..messages.tree import Reroute
from ..messages.writes import Commit, GuessHome, WriteItems
from ..meter import Meter, Sample, process_stats
from ..net.calls import ignore
from ..net.deadline import Deadline
from ..net.node import Node
from ..net.world import World
from ..roster.member import Member
from .bulk.loader import Loader
from .home.chores import EDGES, HAND_OVERS, Chores
from .home.collection import Collector
from .home.commits import Home
from .home.escrow import Escrow
from .home.ownership import Ownership
from .home.registry import Registry
from .log.incoming import Applier
from .log.outgoing import Log
from .log.safety import Safety
from .log.shipping import Shipper
from .origin.billing import bill_storage
from .origin.holdings import Holdings
from .origin.locator import Locator
from .origin.reads import Reader
from .origin.requests import Requests
from .origin.traversal import Traversals
from .origin.writes import Writer
from .placement.agent import Agent
from .state.balance import Balancer
from .state.births import Births
from .state.receipts import ReceiptSweeper
from .state.seating import change_seat, open_disk
from .state.site import Site
from .state.tables import TALLIES, Table, Writing
from .takeover.cover import Cover
from .takeover.recovery import Recovery
from .takeover.rehoming import Rehoming
from .takeover.succession import Succession

METER_TICKS = 10  # A crash forgets at most this many ticks of the bill.
STEER_TIMEOUT_S = 10
_ALWAYS_ANSWERED = {Ping, Probe, Cut, Beat, Prepare, Accept, Propose, Impose, GetStanding, GetStats, Steer, SaveMeter}


class DCActor:
    def __init__(
        self,
        name: str,
        config: Config,
        world: World,
        folder: Path,
        *,
        create: bool,
        sync: bool = True,
        on_roster: Callable[[Config], None] = lambda config: None,
    ) -> None:
        """`on_roster` is told of each one, so that it can start the cluster actors that belong here."""
        self.storage = open_disk(folder, config, config.topology.index(name), world, create=create, sync=sync)
        self._name, self._world, self._on_roster = name, world, on_roster
        self._life = world.random.getrandbits(63)
        stored = self.storage.load("roster", Roster)
        meter = Meter(self.storage.now.get(Table.META, b"meter"))
        self._start(config.under(stored) if stored else config, meter, new=create and self.storage.is_new)
        with suppress(DiskFull):
            self.node.learn(config.roster)

    @property
    def config(self) -> Config:
        return self._site.config

    @property
    def controls(self) -> Controls:
        return self._site.controls

    @property
    def is_home(self) -> bool:
        return self._site.member.is_seated and self._site.is_home()

    @property
    def is_loading(self) -> bool:
        return self._site.open_loads > 0

    @property
    def trouble(self) -> str | None:
        return self._site.member.standing().trouble

    def close(self) -> None:
        self.node.close()
        self.storage.close()

    def _start(self, config: Config, meter: Meter, *, new: bool = False, outdated: str | None = None) -> None:
        storage, dc = self.storage, config.topology.index(self._name)
        self.node = node = Node(self._name, self._world, config, meter)
        node.time.witness(max(storage.now.counts["time_ms"], storage.time_ms()))
        storage.time_ms, storage.on_commit = node.time.now_ms, lambda txn: None
        stored_controls = storage.now.get(Table.META, b"controls")
        controls = Controls(**stored_controls) if stored_controls else config.controls
        member = Member(dc, node, storage, self, new=new, outdated=outdated)
        self._site = Site(
            dc, config, controls, Prices.of(config.topology), storage, node, member, Births(dc, storage, node)
        )
        self._billed_at = self._world.now()
        steps = self._assemble(self._site)
        storage.on_commit, node.adopt, node.admit = self._committed, self._adopt, self._admit
        for step in steps:
            node.every(config.tick_s, partial(self._while_open, step))
        node.every(config.tick_s * METER_TICKS, self.save_meter)
        self._on_roster(config)

    def _assemble(self, site: Site) -> list[Callable[[], Coroutine[Any, Any, None]]]:
        """Make the parts and serve their messages. Returns what they have to do at each tick."""
        log, locator = Log(site), Locator(site)
        self._safety = safety = Safety(site)
        self._shipper = shipper = Shipper(site, log, safety)
        holdings, writer = Holdings(site, safety), Writer(site, locator)
        reader, registry = Reader(site, locator, holdings), Registry(site, log, safety)
        chores, escrow = Chores(site, log, safety, writer), Escrow(site, reader)
        ownership = Ownership(site, log, shipper, safety, chores)
        self._agent = agent = Agent(site, log, shipper, ownership.move)
        self._succession = Succession(site, log, safety, shipper, chores)
        self._cover = Cover(site, log, shipper, chores, self._succession.show_inheritance)
        self._rehoming = Rehoming(site, log, ownership)
        self._requests = requests = Requests(site, reader, writer, agent.copies, agent.heat)
        home, recovery = (
            Home(site, log, safety, reader, ownership, chores, escrow),
            Recovery(site, log, holdings),
        )
        collector = Collector(site, log, safety, shipper, ownership, self._is_tidying, locator.forget)
        site.node.serve(
            Hello.answered_by(lambda _: None),
            ReadItems.answered_by(requests.read),
            ReadBundle.answered_by(requests.read_bundle),
            WriteItems.answered_by(requests.write),
            GuessHome.answered_by(requests.guess_home),
            *Traversals(site, reader, holdings, locator, requests.admit, requests.finish_read).handlers,
            Fetch.answered_by(holdings.fetch),
            Commit.answered_by(home.commit),
            FirstHomes.answered_by(registry.first_homes),
            Claim.answered_by(registry.claim),
            Unregister.answered_by(registry.unregister),
            *collector.handlers,
            *Balancer(site).handlers,
            Release.answered_by(ownership.release),
            Adopt.answered_by(ownership.adopt),
            Replicate.answered_by(Applier(site).replicate),
            Deposit.answered_by(escrow.keep),
            Unseal.answered_by(escrow.find),
            Reroute.answered_by(locator.reroute),
            *agent.handlers,
            *Loader(site, log, safety, ownership, chores).handlers,
            GetStats.answered_by(lambda _: self.stats()),
            Steer.answered_by(self.steer),
            Settle.answered_by(self.settle),
            SaveMeter.answered_by(lambda _: self.save_meter()),
            Account.answered_by(lambda message: self.account(message.samples)),
            Scan.answered_by(recovery.scan),
            ListMoved.answered_by(recovery.moved),
            GetParcels.answered_by(recovery.parcels),
            Inherit.answered_by(recovery.inherit),
            Mend.answered_by(recovery.mend),
            Register.answered_by(recovery.register),
            ForgetHomes.answered_by(recovery.forget_homes),
        )
        retries = (partial(chores.retry, kind) for kind in (HAND_OVERS, EDGES))
        upkeep = self._cover.step, self._rehoming.step, collector.step, ReceiptSweeper(site).step, escrow.sweep
        return [*agent.steps, shipper.tick, shipper.drop_retired, *retries, *upkeep, registry.shed]

    async def _while_open(self, step: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if self._site.member.is_open():
            await step()

    def _admit(self, sender: str, message: Message[Any]) -> None:
        """Nothing is answered from a disk that may be out of date, nor taken from a DC that may know it to be."""
        member, names = self._site.member, self._site.config.topology.names
        is_checked = sender not in names or member.checked >> names.index(sender) & 1
        if (is_checked and member.is_open()) or type(message) in _ALWAYS_ANSWERED:
            return
        is_for_a_salvage = type(message) is GetParcels or (type(message) is Scan and not message.whole)
        if not (is_for_a_salvage and self._site.config.roster.rebuilding and self._site.seat.vacant):
            raise Unavailable(member.standing().trouble or f"{self._name} has yet to hear from {sender}")

    def _committed(self, txn: Writing) -> None:
        self.account(txn.meter)
        self._agent.committed(txn)
        self._safety.committed(txn)
        if self._site.member.is_open():
            self._shipper.ship()

    # The roster, and what this DC's member asks of it.

    def _adopt(self, roster: Roster) -> None:
        site, old = self._site, self._site.config.roster
        if roster.seats[site.dc].since != site.seat.since:
            config = site.config.under(roster)
            self.storage.on_commit = lambda txn: None
            self.storage.inherit(None)
            try:
                self.storage.commit_now(partial(change_seat, config, site.dc, site.member.incarnation))
                site.config = config
            finally:
                self.restart()
            return
        if site.member.is_seated:
            self._succession.adopt(roster)
        else:
            self.storage.save("roster", roster)
            site.config = site.config.under(roster)
        self.node.follow(roster)
        site.member.adopted(old)
        for dc in members(roster.live & ~old.live):  # It may have missed a change of the controls.
            self.node.call(site.name(dc), Steer(site.controls), STEER_TIMEOUT_S).add_done_callback(ignore)
        self._on_roster(site.config)

    def restart(self) -> None:
        """Drop all that is under way and all that is only in memory, as a crash would."""
        last = self.node
        last.close()
        self.storage.drop_queue()
        self._start(self._site.config, last.meter, outdated=self._site.member.outdated)
        self.node.wan = last.wan

    def readiness(self) -> Readiness:
        return self._cover.readiness()

    def positions(self, dc: int) -> tuple[int, int]:
        return self.storage.now.counts["applied", dc], self.storage.now.counts["confirmed", dc]

    def log_length(self, dc: int) -> int:
        return self.storage.now.counts["tail", dc]

    def version_floor(self) -> int:
        return self.storage.now.counts["version_floor"]

    def fresh_ms(self, dc: int) -> int:
        return self._shipper.fresh_ms(dc)

    # Requests from operators.

    async def steer(self, steer: Steer) -> None:
        controls = steer.controls
        if controls.revision > self._site.controls.revision:
            await self.storage.commit(lambda txn: txn.put(Table.META, b"controls", asdict(controls)))
            self._site.controls = max(controls, self._site.controls, key=lambda each: each.revision)

    async def settle(self, request: Settle) -> int:
        await self._shipper.drop_retired(request.timeout_s)
        await self._shipper.flush(self._site.config.live, Deadline(request.timeout_s))
        return self.storage.now.size(Table.CHORES) + self._is_tidying()

    def _is_tidying(self) -> bool:
        renewing = self.storage.now.counts["renewing"] and not self._site.config.roster.rebuilding
        return self._cover.is_sweeping or bool(renewing)

    def stats(self) -> dict[str, Any]:
        site, view, names = self._site, self.storage.now, self._site.config.topology.names
        self._bill_storage()
        counts, seated = view.counts if site.member.is_seated else Counter(), site.member.is_seated
        return {
            **process_stats(),
            "life": self._life,
            "restarts": view.counts["starts"] - 1,
            "meter": self.node.meter,
            "controls": asdict(site.controls),
            **{name: counts[name] for name in TALLIES},
            "waiting": self._requests.waiting,
            "rows": {table.name.lower(): view.size(table) for table in Table},
            "chores": view.size(Table.CHORES) * seated,
            "era": site.config.roster.era,
            "recovering": site.config.roster.rebuilding or bool(counts["recovering"]),
            "trouble": site.member.standing().trouble,
            "leased": self.is_home,
            "stuck": self._rehoming.stuck,
            "swept": self._cover.swept_rows,
            "tidying": seated and self._is_tidying(),
            "inherited": {name: (counts["vertices", dc], counts["edges", dc]) for dc, name in enumerate(names)},
            "lag": {names[dc]: lag for dc, lag in self._shipper.lag().items() if seated},
            "rtt_ms": {names[dc]: rtt_ms for dc, rtt_ms in site.rtt_ms.items()},
        }

    def account(self, samples: Mapping[Sample, float]) -> None:
        """Add to the meter: what a commit cost, or what an offline job did here."""
        for sample, value in samples.items():
            self.node.meter[sample] += value

    async def save_meter(self) -> None:
        self._bill_storage()
        await self.storage.commit(lambda txn: txn.put(Table.META, b"meter", self.node.meter))

    def _bill_storage(self) -> None:
        billed_at, self._billed_at = self._billed_at, max(self._billed_at, self.node.world.now())
        if self._site.member.is_seated:
            bill_storage(self._site, (self._billed_at - billed_at) * self._site.config.speedup)
