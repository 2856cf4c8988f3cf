"""One DC's Prometheus endpoint. It has that DC's own figures, and of the other DCs, whether they answer it."""

import asyncio
from pathlib import Path

from msgspec.msgpack import decode
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ...actors.messages.hosts import Describe, host_of
from ...actors.messages.links import Ping
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ..connection import region_wiring
from ..metrics.endpoint import Endpoint
from ..metrics.families import families
from ..metrics.ledger import Ledger
from ..remote import Description
from ..settings import read_settings


class DCExporter(Endpoint):
    def __init__(self, store: Path, socket_folder: str, host: str, port: int) -> None:
        self._store, self._socket_folder = store, socket_folder
        self._founded: tuple[str, Operator, Ledger] | None = None
        super().__init__(host, port)

    async def _poll(self, timeout_s: float) -> list[Metric]:
        if self._founded is None:
            if not (settings := read_settings(self._store)).is_founded:
                return []
            node = Node(f"client/metrics:{settings.dc}", region_wiring(settings, self._socket_folder).world())
            self._founded = settings.dc or "", Operator(node, settings.config), Ledger()
        return await poll_dc(*self._founded, timeout_s)


async def poll_dc(dc: str, operator: Operator, ledger: Ledger, timeout_s: float) -> list[Metric]:
    """Summed over all DCs, the counters are those of a store that has one endpoint."""
    node, names = operator.node, operator.config.topology.names
    others = [name for name in operator.config.sites if name in names and name != dc]
    stats, description, *pings = await asyncio.gather(
        operator.stats(timeout_s, site=names.index(dc)),
        node.call(host_of(dc), Describe(), timeout_s),
        *(node.call(name, Ping(), timeout_s) for name in others),
        return_exceptions=True,
    )
    assert isinstance(stats, dict), stats
    ledger.enter(stats)
    found = families(operator.config, stats, ledger)
    for family in found:
        if family.type != "gauge" and family.name != "geolayer_takeovers":  # The roster's, which every DC tells.
            family.samples = [sample for sample in family.samples if sample.labels.get("dc", dc) == dc]
        elif family.name == "geolayer_actor_up":
            for name, ping in zip(others, pings, strict=True):
                family.add_sample(family.name, {"dc": name, "actor": name, "kind": "dc"}, float(ping is None))
    return found + (port_families(decode(description, type=Description)) if isinstance(description, bytes) else [])


def port_families(description: Description) -> list[Metric]:
    expiry = GaugeMetricFamily(
        "geolayer_certificate_expiry_timestamp_seconds",
        "When a DC's own certificate expires, its authority's, and by role the first of those that are connected.",
        labels=["dc", "certificate"],
    )
    refused = CounterMetricFamily(
        "geolayer_refused_connections", "Connections that a DC's port refused or cut off.", labels=["dc", "reason"]
    )
    for family, values in ((expiry, description.expiries), (refused, description.refused)):
        for label, value in values.items():
            family.add_metric([description.dc, label], value)
    return [expiry, refused]
