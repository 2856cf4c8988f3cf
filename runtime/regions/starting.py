"""`up --dc`: starting one DC, on a Ray of its own."""

import os
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...actors.net.deadline import Deadline
from ...actors.net.operator import Operator
from ...actors.tls.credentials import Credentials
from ...model.errors import Error, InvalidInput
from ...model.topology import is_address
from ...policies.replicas import load_policy
from .. import embedded
from ..connection import Connection
from ..operate.amendments import until_serving
from ..operate.lifecycle import exclusively, external_ray, forget, live_ray
from ..operate.options import KEPT, UpOptions, settings_for
from ..remote import Description, survey, wait_for
from ..settings import Running, Settings, exists, read_settings, write_running, write_settings
from .founding import objection

FOUNDING_S = 30  # How long `up` waits for a store to be founded, once all of its DCs answer.


def up_dc(store: Path, options: UpOptions, *, tethered: bool = False) -> Connection:
    """Connect to the DC once it listens, and if enough of the others are there, once it serves."""
    store = store.resolve()
    _settings_for(store, options)  # Bad input is refused before any folder is made.
    if options.policy:
        load_policy(options.policy)
    store.mkdir(parents=True, exist_ok=True)
    with exclusively(store), ExitStack() as undo:
        running, settings = live_ray(store), _settings_for(store, options)
        if running and not os.path.isdir(running.socket_folder or ""):  # From before the machine restarted.
            running = None
        if running is None:
            _check_peers(settings)
            write_settings(store, settings)  # While the DC runs, only its host writes them.
            fresh = _start_ray(store, options.address, tethered)
            undo.callback(forget, store, fresh)
            write_running(store, fresh)
        elif _choices(settings) != _choices(read_settings(store)) or options.address not in (
            None,
            "auto",
            running.address,
        ):
            raise InvalidInput(f"{store} is running with other settings; stop it with `geolayer down` first")
        connection = undo.enter_context(Connection(store))
        connection.join_ray()
        from ..operate.deployment import remove_actors
        from .deployment import deploy_host

        if running is None and not connection.running.keeper:
            undo.callback(remove_actors, connection)
            remove_actors(connection)
        _await_service(connection, deploy_host(connection), options.policy)
        undo.pop_all()
    return connection


def _settings_for(store: Path, options: UpOptions) -> Settings:
    if not exists(store) and not (options.topology and options.dc and options.tls):
        raise InvalidInput("a new DC needs --topology, --dc and --tls together")
    settings = settings_for(store, options)
    if settings.has_data and settings.dc != (options.dc or settings.dc):
        what = f"the DC {settings.dc}" if settings.dc else "a store that has all its DCs on one Ray"
        raise InvalidInput(f"{store} holds {what}; give each DC a new folder, and move data with `geolayer backup`")
    dc, tls = options.dc or settings.dc, str(Path(options.tls).absolute()) if options.tls else settings.tls
    if not (dc and tls):
        raise InvalidInput("--dc and --tls go together")
    settings.topology.index(dc)
    if missing := [each.name for each in settings.topology.dcs if not each.address and each.name not in settings.lost]:
        raise InvalidInput(f'with --dc, every [[dc]] needs address = "HOST:PORT"; give one to {", ".join(missing)}')
    if dc in settings.lost:
        raise InvalidInput(f"{dc} was failed over or retired; to use this machine again, add it under a new name")
    if options.listen and not is_address(options.listen):
        raise InvalidInput(f"--listen is {options.listen!r}; give a host and a port, as in 0.0.0.0:7687")
    if not (identity := Credentials(tls).current().identity).is_dc(dc):
        raise InvalidInput(
            f"the certificate in {tls} is for {identity}, not for the DC {dc!r}; use the folder of that name from"
            f" `geolayer certs`, or one with OU=peer and CN={dc}"
        )
    listen, folder_id = options.listen or settings.listen, settings.folder_id or settings.id
    return replace(settings, dc=dc, tls=tls, listen=listen, folder_id=folder_id)


def _choices(settings: Settings) -> list[object]:
    return [getattr(settings, name) for name in (*KEPT, "topology", "dc", "tls", "listen")]


def _start_ray(store: Path, address: str | None, tethered: bool) -> Running:
    running = external_ray(address) if address else embedded.start(store, tethered=tethered)
    return replace(running, socket_folder=running.keeper.temp_dir if running.keeper else embedded.make_temp_dir())


def _check_peers(settings: Settings) -> list[Settings]:
    """The settings of the peers that agree. One that does not is the odd one out, unless none does."""
    answers = wait_for(survey(Credentials(settings.tls or ""), settings.peers))
    objections = {dc: objection(settings, dc, answer) for dc, answer in answers.items()}
    agreeing = [each.settings for dc, each in answers.items() if isinstance(each, Description) and not objections[dc]]
    if not agreeing and (why := next(filter(None, objections.values()), None)):
        raise Error(f"{settings.dc} cannot start: {why}")
    return agreeing


def _await_service(connection: Connection, host: Any, policy: str | None) -> None:
    from ..operate.deployment import wait

    def has_started() -> bool:
        failure, started = wait(connection, name, host.start, policy)
        if failure:
            raise Error(f"{name} cannot start: {failure}")
        return started

    settings = connection.settings
    name = settings.dc or ""
    started, peers = has_started(), _check_peers(settings)
    has_seat = any(each.is_founded and name in each.topology.names[: len(each.roster.seats)] for each in peers)
    may_found = len(peers) == len(settings.peers) and not any(each.is_founded for each in peers)
    deadline = time.monotonic() + FOUNDING_S * (settings.is_founded or has_seat or may_found)
    while not started and time.monotonic() < deadline:
        time.sleep(0.2)
        started = has_started()
    connection.reread()
    if started and 1 + len(peers) >= connection.settings.roster.majority:
        with suppress(Error):  # What is wrong elsewhere is for `status` to tell, and no reason to stop this DC.
            connection.operate(partial(_until_up, name))
    if started and policy:
        connection.operate(lambda operator: operator.steer(policy=policy))


async def _until_up(dc: str, operator: Operator) -> None:
    await until_serving(operator)
    deadline = Deadline(FOUNDING_S)
    while not all((await operator.stats(site=operator.config.topology.index(dc))).values()):
        await deadline.pause(f"a cluster actor in {dc} has yet to start")
