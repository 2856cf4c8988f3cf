"""Putting a store's actors on Ray's nodes, and taking them off."""

import time
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError

from ...model.errors import Error, InvalidInput, Unavailable
from ..connection import DC_LABEL, START_TIMEOUT_S, Connection, on_site
from ..metrics.endpoint import Exporter
from .ray_planner import RayPlanner
from .shell import Shell

EXPORTER = "metrics/exporter"


def deploy(connection: Connection) -> str:
    """Start each actor that is not running, wait until all serve, and return the metrics endpoint's URL."""
    settings, config, wiring = connection.settings, connection.settings.config, connection.wiring
    if not connection.running.keeper:
        _check_nodes([config.topology.names[dc] for dc in config.tree.dcs])
    shells = {}
    for node in config.tree.walk():
        arguments = node.name, config, wiring, connection.store, RayPlanner() if node.children else None
        shells[node.name] = _start(connection, Shell, node.name, on_site(connection, node.site), *arguments)
    here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
    port = settings.metrics_port or Exporter.choose_port(settings.id, settings.metrics_host)
    exporter = _start(connection, Exporter, EXPORTER, here, config, wiring, settings.metrics_host, port)

    for name, shell in shells.items():
        if failure := _wait(connection, name, shell.start, not settings.has_data):
            raise Error(f"{name} cannot start: {failure}")
    url, failure = _wait(connection, "the metrics endpoint", exporter.start)
    if failure:
        raise InvalidInput(f"cannot serve metrics at {url}: {failure}; choose another --metrics-port or --metrics-host")
    return url


def crash(connection: Connection, name: str) -> None:
    """Fault injection: kill one of the store's actors, and leave Ray to start it again."""
    connection.join_ray()
    ray.kill(ray.get_actor(name, connection.wiring.namespace), no_restart=False)


def remove_actors(connection: Connection) -> None:
    """Returns once their names are free again."""
    namespace = connection.wiring.namespace
    for _ in range(200):
        named: Any = ray.util.list_named_actors(all_namespaces=True)
        names = [actor["name"] for actor in named if actor["namespace"] == namespace]
        if not names:
            return
        for name in names:
            with suppress(ValueError):
                ray.kill(ray.get_actor(name, namespace))
        time.sleep(0.1)
    raise Unavailable("Ray has not yet stopped all of the store's actors")


def _check_nodes(dcs: list[str]) -> None:
    labels = [node["Labels"].get(DC_LABEL) for node in ray.nodes() if node["Alive"]]
    if missing := [dc for dc in dcs if dc not in labels]:
        raise InvalidInput(
            f"no Ray node is labelled for {', '.join(missing)}; there, run"
            f" `ray start --address=HEAD --labels={DC_LABEL}={missing[0]}`"
        )
    if doubled := [dc for dc in dcs if labels.count(dc) > 1]:
        raise InvalidInput(
            f"more than one Ray node is labelled for {', '.join(doubled)}; a DC's data is on one node's disk,"
            " so label only that node (one that has just died takes Ray about half a minute to notice)"
        )


def _start(connection: Connection, cls: type, name: str, labels: dict[str, str] | None, *args: Any) -> Any:
    actor: Any = ray.remote(cls)
    return actor.options(
        name=name,
        namespace=connection.wiring.namespace,
        get_if_exists=True,
        lifetime="detached",
        num_cpus=0,
        max_restarts=-1,
        max_concurrency=10_000,
        label_selector=labels,
        enable_task_events=False,
    ).remote(*args)


def _wait(connection: Connection, name: str, method: Any, *args: Any) -> Any:
    """The method's result, from an actor that may be in the middle of a restart."""
    try:
        return connection.await_start(method.options(max_task_retries=-1).remote(*args))
    except GetTimeoutError:
        raise Unavailable(f"{name} did not start within {START_TIMEOUT_S} s") from None
    except RayError as error:
        cause = str(error).strip().splitlines()[-1]
        raise Error(f"{name} cannot start: {cause}; is this GeoLayer release installed on every node?") from error
