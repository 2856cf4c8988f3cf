"""Reaching a running store, and joining the Ray that it runs on. A process can be joined to one Ray at a time."""

import asyncio
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from ..actors.net.node import Node
from ..actors.net.operator import Operator
from ..actors.net.roles import client_address
from ..actors.net.wiring import Wiring
from ..actors.tls.credentials import Credentials
from ..actors.tls.transport import RegionWiring
from ..model.errors import Error, InvalidInput, Unavailable
from ..model.topology import members
from . import embedded
from .head_check import check_head
from .remote import SCHEME, addresses_in, is_url, nearest, reach, wait_for
from .settings import Running, Settings, read_running, read_settings

DC_LABEL = "geolayer/dc"
START_TIMEOUT_S = 180
ANSWER_TIMEOUT_S = 30

T = TypeVar("T")


class _Membership:
    """This process's one connection to Ray, shared by all who use it and closed after the last."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._address: str | None = None
        self._own = False
        self._environment: dict[str, str | None] = {}

    def join(self, address: str, environment: dict[str, str], *, known_good: bool) -> None:
        with self._lock:
            if not self._users:
                self._connect(address, environment, known_good)
            elif address != self._address:
                raise Error("this process is connected to a store on another Ray; close that connection first")
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._own:
                with _keeping_sigterm():
                    sys.modules["ray"].shutdown()
                self._restore_environment()

    def _connect(self, address: str, environment: dict[str, str], known_good: bool) -> None:
        self._address, self._own = address, "ray" not in sys.modules or not sys.modules["ray"].is_initialized()
        if not self._own:
            if sys.modules["ray"].get_runtime_context().gcs_address != address:
                raise Error(f"this process is joined to another Ray than the store's, at {address}")
            return
        limit_s = embedded.timeout_s(ANSWER_TIMEOUT_S)
        self._environment = {name: os.environ.get(name) for name in environment}
        os.environ.update(environment)
        try:
            if not known_good:
                check_head(address, limit_s)
            with _keeping_sigterm():
                import ray

                _reread_environment()
                ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR, namespace="geolayer")
        except BaseException as error:
            self._restore_environment()
            if not isinstance(error, Exception):
                raise
            cause = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
            raise Unavailable(f"cannot join the Ray at {address}: {cause}") from error

    def _restore_environment(self) -> None:
        for name, value in self._environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _keeping_sigterm() -> Iterator[None]:
    """Ray replaces the program's handler when it is joined, and removes it when it is left."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _reread_environment() -> None:
    """Ray reads its variables once, on import, and a program may have imported it or joined another store already."""
    raylet: Any = import_module("ray._raylet")
    ray_constants: Any = import_module("ray._private.ray_constants")
    raylet.Config.initialize("")
    raylet.AuthenticationTokenLoader.instance().reset_cache()
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
    )


_membership = _Membership()


def is_reachable(running: Running) -> bool:
    """Asked first because Ray itself takes minutes to give up on a head that is not there."""
    if running.keeper and not embedded.is_alive(running.keeper):
        return False
    host, _, port = running.address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=3).close()
    except (OSError, ValueError, OverflowError):
        return False
    return True


class Connection:
    """To a store by its folder, or by its URL with the certificates in `tls`. Open from its making until `close`."""

    settings: Settings
    wiring: Wiring
    credentials: Credentials  # Only where the store spans regions.

    def __init__(self, store: str | os.PathLike[str], tls: str | os.PathLike[str] | None = None) -> None:
        self._joined = False
        self._joining = threading.Lock()
        self._role, self._reached = "operator", dict[str, str]()
        self.is_remote = is_url(store)
        if self.is_remote:
            self._open_url(str(store), tls)
            return
        self.store = Path(store).resolve()
        self.name, self.settings = str(self.store), read_settings(store)
        if tls is not None:
            raise InvalidInput(f"certificates go with a {SCHEME} URL, and {store} is a folder; leave them out")
        running = read_running(self.store)
        if running is None or not is_reachable(running):
            raise Unavailable(f"the store {store} is not running; start it with `geolayer up {store}`")
        self.running = running
        self.reread()
        if not running.socket_folder:
            self.join_ray()

    def reread(self) -> None:
        self.settings = settings = read_settings(self.store)
        if settings.tls:
            self.credentials = Credentials(settings.tls)
            self.wiring = region_wiring(settings, self.running.socket_folder)
        else:
            self.wiring = Wiring(f"geolayer-{settings.id}", self.running.socket_folder)

    def _open_url(self, url: str, tls: str | os.PathLike[str] | None) -> None:
        addresses_in(url)
        if tls is None:
            raise InvalidInput(f"{url} needs a certificate; name its folder with --tls DIR, or in Python with tls=")
        self.name, self.credentials = url, Credentials(Path(tls).absolute())
        self._role = self.credentials.current().identity.role or ""
        description, address, _ = wait_for(reach(self.credentials, url))
        self.settings = replace(description.settings, dc=None, tls=str(self.credentials.folder))
        self.running = Running("", None, metrics_url=description.metrics_url)
        self._reached = {description.dc: address}  # Behind a tunnel or NAT, it is not the topology's.
        self.wiring = replace(region_wiring(self.settings, None), addresses=self._reached)

    @property
    def spans_regions(self) -> bool:
        return self.settings.tls is not None

    @property
    def addresses(self) -> dict[str, str]:
        return self.settings.addresses | self._reached

    @property
    def url(self) -> str:
        return SCHEME + ",".join(self.settings.addresses.values())

    def default_dc(self) -> int:
        """This machine's DC, or from afar the nearest that serves, or else the first."""
        name = wait_for(nearest(self.credentials, self.addresses)) if self.is_remote else self.settings.dc
        if name is None or name in self.settings.lost:
            return members(self.settings.roster.seated)[0]
        return self.settings.topology.index(name)

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def whereabouts(self) -> int | None:
        """The mask of the DCs that this machine may be in. None if it has them all."""
        if self.settings.dc:
            return 1 << self.settings.topology.index(self.settings.dc)
        return None if self.running.keeper else self.settings.topology.everywhere

    def join_ray(self) -> None:
        """Needed to start or kill an actor, and where there are no sockets, to call one."""
        running = self.running
        with self._joining:
            if not self._joined:
                unset = {name: value for name, value in running.auth.items() if name not in os.environ}
                environment = embedded.ray_environment(self.store) if running.keeper else unset
                known_good = running.keeper is not None and embedded.was_started_here(running.keeper)
                _membership.join(running.address, environment, known_good=known_good)
                self._joined = True

    def await_start(self, reference: Any) -> Any:
        """`ray.get` within `START_TIMEOUT_S`, which does not go on waiting for an embedded Ray that has died."""
        ray, deadline = sys.modules["ray"], time.monotonic() + START_TIMEOUT_S
        while True:
            try:
                return ray.get(reference, timeout=1)
            except ray.exceptions.GetTimeoutError:
                if self.running.keeper:
                    embedded.check_alive(self.store, self.running.keeper)
                if time.monotonic() > deadline:
                    raise

    def close(self) -> None:
        with self._joining:
            if self._joined:
                self._joined = False
                _membership.leave()

    def node(self) -> Node:
        """A new client's end of the network, on the running event loop."""
        return Node(client_address(self._role, secrets.token_hex(8)), self.wiring.world())

    def operator(self) -> Operator:
        return Operator(self.node(), self.settings.config)

    def operate(self, task: Callable[[Operator], Awaitable[T]]) -> T:
        """Run one task of an operator's to its end."""

        async def run() -> T:
            operator = self.operator()
            try:
                return await task(operator)
            finally:
                operator.node.close()

        return asyncio.run(run())


def region_wiring(settings: Settings, socket_folder: str | None) -> RegionWiring:
    namespace, tls = f"geolayer-{settings.folder_id}", settings.tls or ""
    store = settings.id if settings.is_founded else None
    return RegionWiring(namespace, socket_folder, settings.dc, tls, store, settings.accord)


def on_site(connection: Connection, name: str) -> dict[str, str] | None:
    """The label selector that puts an actor or a task in a DC. An embedded Ray has one node for them all."""
    return None if connection.running.keeper else {DC_LABEL: name}
