"""Creating, starting, stopping and failing over a store."""

import fcntl
import math
import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...actors.messages.operating import SaveMeter
from ...actors.net.operator import Operator
from ...model.errors import Error, InvalidInput, Unavailable, unknown
from ...model.formats.topology_file import parse_topology, read_document
from ...policies.replicas import load_policy
from ...policies.routing import ROUTERS
from .. import embedded
from ..connection import Connection, is_reachable
from ..settings import Running, Settings, exists, read_running, read_settings, write_running, write_settings
from .failover import Recovered, recover

DEFAULT_TOPOLOGY = "global-8"
_KEPT = ("wan", "router", "speedup", "epoch_s", "metrics_host", "metrics_port")  # Options that are settings too.


@dataclass(frozen=True)
class UpOptions:
    """What is None stays as the store has it."""

    topology: str | None = None
    address: str | None = None
    wan: str | None = None
    policy: str | None = None
    router: str | None = None
    speedup: float | None = None
    epoch_s: float | None = None
    metrics_host: str | None = None
    metrics_port: int | None = None


def up(store: Path, options: UpOptions, *, tethered: bool = False) -> Connection:
    """Connect to the store once it serves. On a store that is running, this starts only what is missing."""
    store = store.resolve()
    _settings_for(store, options)  # Bad input is refused before any folder is made.
    if options.policy:
        load_policy(options.policy)
    store.mkdir(parents=True, exist_ok=True)
    with _exclusively(store):
        settings, running = _settings_for(store, options), _live_ray(store)
        if running and (settings != read_settings(store) or options.address not in (None, "auto", running.address)):
            raise InvalidInput(f"{store} is running with other settings; stop it with `geolayer down` first")
        write_settings(store, settings)
        connection = _serve(store, running, options.address, tethered=tethered)
    if options.policy:
        connection.operate(lambda operator: operator.steer(policy=options.policy))
    return connection


def down(store: Path) -> bool:
    """Stop the store, and say whether it was running. A Ray cluster that the user started is left running."""
    read_settings(store)
    with _exclusively(store):
        running = _live_ray(store)
        if running is None:
            return False
        with suppress(*([Error] if running.keeper else [])), Connection(store) as connection:
            with suppress(Error):
                connection.operate(lambda operator: operator.ask_all(SaveMeter(), timeout_s=3))
            if not running.keeper:
                from .deployment import remove_actors

                remove_actors(connection)
        _forget(store, running)
        return True


def failover(store: Path, dc: str, address: str | None = None, *, force: bool = False) -> Recovered:
    """Give up a DC for good, and return with the store serving without it."""
    store, settings = store.resolve(), read_settings(store)
    settings.topology.index(dc)
    lost = list(dict.fromkeys([*settings.lost, dc]))
    if len(settings.topology.dcs) - len(lost) < settings.topology.min_copies:
        raise InvalidInput(
            f"without {dc}, too few DCs would be left to keep min_copies = {settings.topology.min_copies}"
        )
    with _exclusively(store):
        running = _live_ray(store)
        if (
            settings.topology.min_copies == 1
            and dc not in settings.lost
            and not force
            and _is_there(store, dc, running)
        ):
            raise InvalidInput(f"{dc} is still there, and its items that have no copy would be lost; add --force")
        write_settings(store, replace(settings, lost=lost))
        with _serve(store, running, address, afresh=True) as connection:
            return connection.operate(recover)


@contextmanager
def temporary_store(options: UpOptions) -> Iterator[Connection]:
    """A running store that leaves nothing behind. Its processes end even if this one is killed."""
    with tempfile.TemporaryDirectory(prefix="geolayer-") as folder:
        store = Path(folder)
        try:
            with up(store, options, tethered=True) as connection:
                yield connection
        finally:
            if running := read_running(store):
                _forget(store, running)


def _is_there(store: Path, dc: str, running: Running | None) -> bool:
    if running is None:
        return (store / "data" / dc / "data.mdb").exists()
    with Connection(store) as connection:
        return connection.operate(Operator.stats)[dc] is not None


def _serve(
    store: Path, running: Running | None, address: str | None, *, tethered: bool = False, afresh: bool = False
) -> Connection:
    """Have Ray and every actor running. If that fails, whatever was not running before is stopped again."""
    with ExitStack() as undo:
        was_running = running is not None
        if running is None:
            running = _external_ray(address) if address else embedded.start(store, tethered=tethered)
            undo.callback(_forget, store, running)
            write_running(store, running)
        connection = undo.enter_context(Connection(store))
        connection.join_ray()
        from .deployment import deploy, remove_actors

        if not was_running and not running.keeper:
            undo.callback(remove_actors, connection)
        # Actors that a cluster kept from an earlier run have that run's settings.
        if afresh or not (was_running or running.keeper):
            remove_actors(connection)
        connection.running = replace(running, metrics_url=deploy(connection))
        write_running(store, connection.running)
        write_settings(store, replace(connection.settings, has_data=True))
        undo.pop_all()
    return connection


def _settings_for(store: Path, options: UpOptions) -> Settings:
    if exists(store):
        settings = read_settings(store)
    elif store.exists() and (not store.is_dir() or any(path.name != "up.lock" for path in store.iterdir())):
        raise InvalidInput(f"{store} is not a store, and not an empty folder; choose another place")
    else:
        document = read_document(options.topology or DEFAULT_TOPOLOGY)
        parse_topology(document, options.topology or DEFAULT_TOPOLOGY)
        settings = Settings(secrets.token_hex(6), document, time.time(), wan="off" if options.address else "emulate")

    changes: dict[str, Any] = {name: getattr(options, name) for name in _KEPT}
    if options.topology:
        changes["topology_document"] = read_document(options.topology)
        new, old = parse_topology(changes["topology_document"], options.topology), settings.topology
        same_backups = old.min_copies == 1 or new.rtt_ms == old.rtt_ms
        same_rules = (new.names, new.min_copies, new.residency) == (old.names, old.min_copies, old.residency)
        if settings.has_data and not (same_rules and same_backups):
            raise InvalidInput(
                f"{options.topology} changes the DCs, min_copies, residency rules or backup links of {store};"
                " for that, export the store and import it into a new one"
            )
    for what, choices in (("wan", ("emulate", "off")), ("router", ROUTERS)):
        if changes[what] not in (None, *choices):
            raise InvalidInput(unknown(f"--{what}", changes[what], choices))
    for name, flag in (("speedup", "--speedup"), ("epoch_s", "--epoch")):
        if changes[name] is not None and not 0 < changes[name] < math.inf:
            raise InvalidInput(f"{flag} is {changes[name]}; it must be above zero")
    return replace(settings, **{name: value for name, value in changes.items() if value is not None})


def _external_ray(address: str) -> Running:
    if address == "auto":
        from ray._private.services import canonicalize_bootstrap_address

        try:
            address = canonicalize_bootstrap_address("auto") or address
        except ConnectionError:
            raise Unavailable("no Ray is running on this machine; start one with `ray start`") from None
    if "://" in address or not address.rpartition(":")[2].isdecimal():
        raise InvalidInput(f"--address is {address!r}; give the Ray head as HOST:PORT, or `auto`")
    auth = {name: os.environ[name] for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN_PATH") if name in os.environ}
    running = Running(address, None, auth)
    if not is_reachable(running):
        raise Unavailable(f"no Ray head answers at {address}; start one with `ray start --head`")
    return running


def _live_ray(store: Path) -> Running | None:
    """Where the store runs. What a dead Ray left behind is cleared away."""
    running = read_running(store)
    if running and not is_reachable(running):
        _forget(store, running)
        return None
    return running


def _forget(store: Path, running: Running) -> None:
    if running.keeper:
        embedded.stop(running.keeper)
    write_running(store, None)


@contextmanager
def _exclusively(store: Path) -> Iterator[None]:
    """One `up`, `down` or `failover` at a time; a second waits for the first."""
    with (store / "up.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
