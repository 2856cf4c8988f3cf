"""The Ray actor of a DC that has a Ray of its own. It holds the DC's port, and once it has a store, the DC actor."""

import asyncio
import logging
import resource
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from msgspec.msgpack import encode

from ...actors.config import Config
from ...actors.messages.hosts import Describe, StopDC, host_of
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ...actors.tls.credentials import Credentials
from ...actors.tls.gate import Gate, Limits
from ...model.errors import Error
from ...model.formats.topology_file import as_document
from ..connection import region_wiring
from ..operate.shell import Shell, log_to
from ..remote import Description, survey
from ..settings import Settings, read_settings, write_settings
from .founding import next_step
from .workers import Workers

log = logging.getLogger("geolayer")

RETRY_S = 0.5
OPEN_FILES = 65_536


class Host:
    """Ray runs this constructor again after a crash, and it then goes on from what the folder says."""

    def __init__(self, store: Path, socket_folder: str, labels: dict[str, str], metrics_url: str) -> None:
        self._store, self._socket_folder, self._labels, self._metrics_url = store, socket_folder, labels, metrics_url
        self._settings = settings = read_settings(store)
        assert settings.dc and settings.tls
        self._dc, self._credentials = settings.dc, Credentials(settings.tls)
        self._gate = Gate(self._dc, self._credentials, socket_folder, self._describe, Limits())
        self._shell: Shell | None = None
        self._trouble = f"{self._dc} is starting"
        self._failure: str | None = None  # What keeps it from listening, or from opening its data.
        self._tried = asyncio.Event()
        self._policy: str | None = None
        import_module("geolayer.actors.dc.actor")  # Now, as the other DCs count its silence from the founding on.
        _allow_open_files()
        log_to(store / "logs" / f"{self._dc}.log")
        self._running = asyncio.get_running_loop().create_task(self._run())

    async def start(self, policy: str | None) -> tuple[str | None, bool]:
        """Why the DC cannot start, if so, and whether it has. `policy` is set as soon as it does."""
        await self._tried.wait()
        if self._running.done():
            self._running.result()
        self._policy = policy
        return self._failure, bool(self._shell and self._shell.actor)

    async def _run(self) -> None:
        try:
            await self._listen()
            await self._found()
            await self._boot()
        finally:
            self._tried.set()

    async def _listen(self) -> None:
        address = self._settings.listen or self._settings.addresses[self._dc]
        while True:
            try:
                await self._gate.listen(address)
                self._failure = None
                return
            except OSError as error:
                cure = "free the port, or if the address is not this machine's own, as behind NAT, give --listen"
                why = (error.strerror or str(error)).rpartition("): ")[2]
                await self._fail(f"cannot listen on {address} ({why}); {cure}")
            except Error as error:
                await self._fail(str(error))

    async def _found(self) -> None:
        while not self._settings.is_founded:
            self._tried.set()
            step = next_step(self._settings, await survey(self._credentials, self._settings.peers))
            if isinstance(step, Settings):
                write_settings(self._store, step)
                self._settings = step
            else:
                self._trouble = step
                await asyncio.sleep(RETRY_S)

    async def _boot(self) -> None:
        settings, wiring = self._settings, region_wiring(self._settings, self._socket_folder)
        shell = Shell(self._dc, settings.config, wiring, self._store, self._labels, settings.has_data, self._note)
        while failure := await shell.start(create=not settings.has_data):
            await self._fail(failure)
        self._shell, self._failure = shell, None
        self._gate.open(settings.id, lambda: self._settings.accord, shell.transport)
        node = Node(host_of(self._dc), wiring.world())
        node.serve(
            *Workers(self._dc, self._store, wiring, self._labels, lambda: self._settings.config).handlers,
            Describe.answered_by(lambda _: self._describe()),
            StopDC.answered_by(lambda _: self._stop()),
        )
        if self._policy:
            operator = Operator(Node(f"client/{node.address}", wiring.world()), settings.config)
            node.spawn(operator.steer(policy=self._policy)).add_done_callback(lambda _: operator.node.close())

    async def _fail(self, why: str) -> None:
        """It may pass, as does the last process's hold on the port or on the data."""
        self._failure = self._trouble = why
        self._tried.set()
        await asyncio.sleep(2 * RETRY_S)

    def _note(self, config: Config) -> None:
        """Keep the settings under the latest roster, for clients and for the commands on this machine."""
        settings = self._settings
        if len(config.topology.dcs) > len(settings.topology.dcs):
            settings = replace(settings, topology_document=as_document(config.topology))
        settings = replace(settings.with_roster(config.roster), has_data=True)
        if settings != self._settings:
            self._settings = settings
            try:
                write_settings(self._store, settings)
            except OSError as error:
                log.warning("cannot write the settings: %s", error)

    def _describe(self) -> bytes:
        keys, actor = self._credentials.current(), self._shell and self._shell.actor
        expiries = {"own": keys.identity.expires_at, "authority": keys.authority_expires_at}
        for caller in self._gate.callers():
            if caller.role and caller.role != "peer":
                expiries[caller.role] = min(caller.expires_at, expiries.get(caller.role, caller.expires_at))
        trouble = actor.trouble if actor else self._trouble
        return encode(
            Description(self._dc, self._settings.shared, trouble, self._metrics_url, expiries, self._gate.refused)
        )

    def _stop(self) -> None:
        """`down` ends this process and all that descend from it, so it must not be one of them."""
        down = sys.executable, "-m", "geolayer", "down", str(self._store)
        subprocess.run(["sh", "-c", '"$@" >/dev/null 2>&1 &', "sh", *down], cwd="/", start_new_session=True, check=True)


def _allow_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        if 0 <= soft < OPEN_FILES:
            resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES if hard < 0 else min(OPEN_FILES, hard), hard))
