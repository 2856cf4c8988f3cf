"""Creating, starting and stopping a store, and changing which DCs it has."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ...actors.messages.operating import SaveMeter
from ...actors.net.operator import Operator
from ...model.errors import Error, InvalidInput, Unavailable
from ...policies.replicas import load_policy
from .. import embedded
from ..connection import Connection, is_reachable
from ..settings import Running, read_running, read_settings, write_running, write_settings
from .amendments import add_dcs, check_enough, retire_dc, unsteady, until, until_serving
from .failover import Recovered, give_up
from .options import UpOptions, grown, settings_for

T = TypeVar("T")


def up(store: Path, options: UpOptions, *, tethered: bool = False) -> Connection:
    """Connect to the store once it serves. On a store that is running, this starts only what is missing."""
    store = store.resolve()
    settings_for(store, options)  # Bad input is refused before any folder is made.
    if options.policy:
        load_policy(options.policy)
    store.mkdir(parents=True, exist_ok=True)
    with exclusively(store):
        settings, running = settings_for(store, options), live_ray(store)
        if running and (settings != read_settings(store) or options.address not in (None, "auto", running.address)):
            raise InvalidInput(f"{store} is running with other settings; stop it with `geolayer down` first")
        write_settings(store, settings)
        connection = _serve(store, running, options.address, tethered=tethered)
    if options.policy:
        connection.operate(lambda operator: operator.steer(policy=options.policy))
    return connection


def down(store: Path) -> bool:
    """Stop the store, and say whether it was running. A Ray cluster that the user started is left running."""
    dc = read_settings(store).dc
    with exclusively(store):
        running = live_ray(store)
        if running is None:
            return False
        with suppress(*([Error] if running.keeper else [])), Connection(store) as connection:
            with suppress(Error):
                if dc:
                    connection.operate(lambda operator: operator.ask(dc, SaveMeter(), timeout_s=1))
                else:
                    _reshape(connection, lambda operator: operator.ask_all(SaveMeter(), timeout_s=3))
            if not running.keeper:
                connection.join_ray()
                from .deployment import remove_actors

                remove_actors(connection)
        forget(store, running)
        return True


def stay(store: Path) -> None:
    """Return once the store has been stopped, and stop it on an interrupt. Raises if its Ray dies."""
    running = read_running(store)
    try:
        while running and read_running(store) == running and is_reachable(running):
            time.sleep(1)
    except KeyboardInterrupt:
        down(store)
        return
    with exclusively(store):  # A `down` may be under way.
        if running and read_running(store) == running:
            try:
                if running.keeper:
                    embedded.check_alive(store, running.keeper)
                raise Unavailable(f"the Ray at {running.address} no longer answers")
            finally:
                forget(store, running)


def failover(store: Path, dc: str | Sequence[str], address: str | None = None, *, force: bool = False) -> Recovered:
    """Give up a DC, or several, for good, and return with the store serving without them."""
    store, settings, names = store.resolve(), read_settings(store), [dc] if isinstance(dc, str) else dc
    dcs = sum({1 << settings.topology.index(name) for name in names})
    if not force:
        check_enough(settings.topology, dcs, settings.roster.seated & ~dcs)
    with exclusively(store):
        running = live_ray(store)
        for name in names if settings.topology.min_copies == 1 and not force else ():
            if name not in settings.lost and _is_there(store, name, running):
                raise InvalidInput(f"{name} is still there, and its items that have no copy would be lost; add --force")
        write_settings(store, settings)
        with _serve(store, running, address, without=dcs) as connection:
            return _reshape(connection, lambda operator: give_up(operator, dcs))


def add(store: Path, topology: str) -> Connection:
    """Add the topology's new DCs to a running store, and connect to it once they are members."""
    grown(store := store.resolve(), read_settings(store), topology)  # Bad input is refused first.
    with exclusively(store), ExitStack() as undo:
        connection = undo.enter_context(Connection(store))
        connection.join_ray()
        from .deployment import check_nodes, deploy

        settings = grown(store, connection.settings, topology)
        if not connection.running.keeper:
            check_nodes(list(settings.topology.names[len(settings.roster.seats) :]))
        write_settings(store, settings)
        connection.settings = settings
        _reshape(connection, lambda operator: add_dcs(operator, settings.topology))
        deploy(connection)
        _reshape(connection, lambda operator: until(operator, lambda stats: unsteady(operator.config, stats)))
        undo.pop_all()
    return connection


def retire(store: Path, dc: str) -> Connection:
    """Move a DC's items to the others and remove it, and connect to the store once it serves without it."""
    index = read_settings(store).topology.index(dc)
    with exclusively(store := store.resolve()), ExitStack() as undo:
        connection = undo.enter_context(Connection(store))
        _reshape(connection, lambda operator: retire_dc(operator, index))
        undo.pop_all()
    return connection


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
                forget(store, running)


def _is_there(store: Path, dc: str, running: Running | None) -> bool:
    if running is None:
        return (store / "data" / dc / "data.mdb").exists()
    with Connection(store) as connection:
        return connection.operate(Operator.stats)[dc] is not None


def _serve(
    store: Path, running: Running | None, address: str | None, *, tethered: bool = False, without: int = 0
) -> Connection:
    """Have Ray and the actors running, but for the DCs `without`. If that fails, what was started is stopped again."""
    with ExitStack() as undo:
        was_running = running is not None
        if running is None:
            running = external_ray(address) if address else embedded.start(store, tethered=tethered)
            undo.callback(forget, store, running)
            write_running(store, running)
        connection = undo.enter_context(Connection(store))
        connection.join_ray()
        from .deployment import deploy, remove_actors

        if not was_running and not running.keeper:
            undo.callback(remove_actors, connection)
            remove_actors(connection)  # Those that a cluster kept from an earlier run have that run's settings.
        if not (was_running and without):  # A failover must not wait for a DC that is away.
            connection.running = replace(running, metrics_url=deploy(connection, without))
            write_running(store, connection.running)
        if not without:
            _reshape(connection, until_serving)
        undo.pop_all()
    return connection


def _reshape(connection: Connection, task: Callable[[Operator], Awaitable[T]]) -> T:
    """Run a task that may change the roster, and then note the latest in the settings and stop the DCs that are out."""

    async def run(operator: Operator) -> T:
        try:
            return await task(operator)
        finally:
            connection.settings = replace(connection.settings.with_roster(operator.config.roster), has_data=True)
            write_settings(connection.store, connection.settings)

    result = connection.operate(run)
    if connection.settings.lost:
        connection.join_ray()
        from .deployment import remove_actors

        remove_actors(connection, connection.settings.lost)
    return result


def external_ray(address: str) -> Running:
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


def live_ray(store: Path) -> Running | None:
    """Where the store runs. What a dead Ray left behind is cleared away."""
    running = read_running(store)
    if running and not is_reachable(running):
        forget(store, running)
        return None
    return running


def forget(store: Path, running: Running) -> None:
    if running.keeper:
        embedded.stop(running.keeper)
    elif running.socket_folder:
        shutil.rmtree(running.socket_folder, ignore_errors=True)
    write_running(store, None)


@contextmanager
def exclusively(store: Path) -> Iterator[None]:
    """One of these commands at a time; a second waits for the first."""
    with (store / "up.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
