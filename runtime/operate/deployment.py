"""Putting a store's actors on Ray's nodes, and taking them off."""

import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError

from ...model.errors import Error, InvalidInput, Unavailable
from ..connection import DC_LABEL, START_TIMEOUT_S, Connection, on_site
from ..metrics.endpoint import Exporter, choose_port
from .shell import Shell, start_actor

EXPORTER = "metrics/exporter"


def deploy(connection: Connection, without: int = 0) -> str:
    """Start each actor that is not running, but for those in the DCs `without`. Returns the metrics endpoint's URL."""
    settings, config, wiring = connection.settings, connection.settings.config, connection.wiring
    names = config.topology.names
    if not connection.running.keeper:
        spare = len(config.roster.voters) - config.roster.majority if config.automatic and settings.has_data else 0
        wanted = [names[dc] for dc in set(config.sites.values()) if not without >> dc & 1]
        without |= sum(1 << names.index(name) for name in check_nodes(wanted, spare))
    shells = {}
    for name, site in config.sites.items():
        if not without >> site & 1:
            labels = on_site(connection, names[site])
            shells[name] = start_actor(
                Shell, name, wiring, labels, name, config, wiring, connection.store, labels, settings.has_data
            )
    port = settings.metrics_port or choose_port(settings.id, settings.metrics_host)
    exporter = start_actor(Exporter, EXPORTER, wiring, this_node(), config, wiring, settings.metrics_host, port)
    for name, shell in shells.items():
        if failure := wait(connection, name, shell.start, not settings.has_data):
            raise Error(f"{name} cannot start: {failure}")
    return await_endpoint(connection, exporter)


def this_node() -> dict[str, str]:
    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def await_endpoint(connection: Connection, exporter: Any) -> str:
    """Returns its URL."""
    url, failure = wait(connection, "the metrics endpoint", exporter.start)
    if failure:
        raise InvalidInput(f"cannot serve metrics at {url}: {failure}; choose another --metrics-port or --metrics-host")
    return url


def crash(connection: Connection, name: str) -> None:
    """Fault injection: kill one of the store's actors, and leave Ray to start it again."""
    connection.join_ray()
    with suppress(ValueError):  # A cluster actor that the roster has only just called for.
        ray.kill(ray.get_actor(name, connection.wiring.namespace), no_restart=False)


def remove_actors(connection: Connection, of_dcs: Collection[str] | None = None) -> None:
    """All of them, or those of some DCs. Returns once their names are free again."""
    namespace = connection.wiring.namespace
    for _ in range(200):
        named: Any = ray.util.list_named_actors(all_namespaces=True)
        names = [actor["name"] for actor in named if actor["namespace"] == namespace]
        if not (names := [name for name in names if of_dcs is None or name.rpartition(":")[2] in of_dcs]):
            return
        for name in names:
            with suppress(ValueError):
                ray.kill(ray.get_actor(name, namespace))
        time.sleep(0.1)
    raise Unavailable("Ray has not yet stopped all of the store's actors")


def check_nodes(dcs: list[str], spare: int = 0) -> list[str]:
    """Returns the DCs that have no node, of which the store can do without `spare`."""
    labels = [node["Labels"].get(DC_LABEL) for node in ray.nodes() if node["Alive"]]
    if len(missing := [dc for dc in dcs if dc not in labels]) > spare:
        raise InvalidInput(
            f"no Ray node is labelled for {', '.join(missing)}; there, run"
            f" `ray start --address=HEAD --labels={DC_LABEL}={missing[0]}`"
        )
    if doubled := [dc for dc in dcs if labels.count(dc) > 1]:
        raise InvalidInput(
            f"more than one Ray node is labelled for {', '.join(doubled)}; a DC's data is on one node's disk,"
            " so label only that node (one that has just died takes Ray about half a minute to notice)"
        )
    return missing


def wait(connection: Connection, name: str, method: Any, *args: Any) -> Any:
    """The method's result, from an actor that may be in the middle of a restart."""
    try:
        return connection.await_start(method.options(max_task_retries=-1).remote(*args))
    except GetTimeoutError:
        raise Unavailable(f"{name} did not start within {START_TIMEOUT_S} s") from None
    except RayError as error:
        cause = str(error).strip().splitlines()[-1]
        raise Error(f"{name} cannot start: {cause}; is this GeoLayer release installed on every node?") from error
