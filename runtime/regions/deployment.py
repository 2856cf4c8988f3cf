"""Putting one DC on its Ray: its host, which starts the rest, and its metrics endpoint."""

from dataclasses import replace
from typing import Any

from ..connection import Connection
from ..metrics.endpoint import choose_port, metrics_url
from ..operate.deployment import EXPORTER, await_endpoint, this_node
from ..operate.shell import start_actor
from ..settings import write_running
from .endpoint import DCExporter
from .host import Host


def deploy_host(connection: Connection) -> Any:
    """Start what is not running, on this machine's node, which has the folder and the address. Returns the host."""
    settings, wiring, store, here = connection.settings, connection.wiring, connection.store, this_node()
    port = settings.metrics_port or choose_port(settings.folder_id or "", settings.metrics_host)
    url = connection.running.metrics_url or metrics_url(settings.metrics_host, port)
    exporter = start_actor(DCExporter, EXPORTER, wiring, here, store, wiring.socket_folder, settings.metrics_host, port)
    host = start_actor(Host, settings.dc or "", wiring, here, store, wiring.socket_folder, here, url)
    connection.running = replace(connection.running, metrics_url=await_endpoint(connection, exporter))
    write_running(store, connection.running)
    return host
