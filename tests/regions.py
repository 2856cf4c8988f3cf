"""Three DCs in this process, each behind a port of its own on loopback."""

import asyncio
import os
import tempfile
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

from geolayer.actors.cluster.post import ClusterPost
from geolayer.actors.dc.actor import DCActor
from geolayer.actors.net.node import Node
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.roles import client_address
from geolayer.actors.tls.credentials import Credentials
from geolayer.actors.tls.gate import Gate, Limits
from geolayer.model.formats.topology_file import read_document
from geolayer.runtime.client.async_client import connect_async
from geolayer.runtime.connection import region_wiring
from geolayer.runtime.metrics.endpoint import choose_port
from geolayer.runtime.regions.certificates import _authority, make_certificates
from geolayer.runtime.remote import Description
from geolayer.runtime.settings import Settings
from msgspec.msgpack import encode

DCS = ("us-east", "us-west", "london")


def free_addresses(number):
    """Below the range that the system hands out, where Ray or a connection could take one before it is used."""
    return [f"127.0.0.1:{choose_port(f'{os.getpid()}/{n}', '127.0.0.1')}" for n in range(number)]


def document(addresses=("a:1", "b:1", "c:1"), **settings):
    five = read_document("alibaba-5")
    dcs = [dc | {"address": address} for dc, address in zip(five["dc"], addresses, strict=False)]
    links = [link for link in five["link"] if set(link["between"]) <= {dc["name"] for dc in dcs}]
    return five | {"dc": dcs, "link": links, "min_copies": 2} | settings


class Regions:
    def __init__(self, folder, stack, limits):
        self.folder, self.certs, self.stack, self.limits = folder, folder / "certs", stack, limits
        self.settings = Settings("store", document(free_addresses(3)), 1.0, wan="off", founders=["x"])
        self.addresses, self.gates, self.actors = self.settings.addresses, {}, {}
        self.url, self._names = "geolayer://" + ",".join(self.addresses.values()), count()
        make_certificates(self.certs, self.settings.topology)

    async def start(self, dc):
        settings = replace(self.settings, dc=dc, tls=str(self.certs / dc))
        sockets = self.stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        wiring, config = region_wiring(settings, sockets), replace(settings.config, epoch_s=3600)
        description = encode(Description(dc, settings.shared, None, "", {"own": 1.0}, {}))
        self.gates[dc] = gate = Gate(dc, Credentials(settings.tls), sockets, lambda: description, self.limits)
        await gate.listen(self.addresses[dc])
        world, folder = wiring.world(), self.folder / dc
        actors = [DCActor(dc, config, world, folder, create=not folder.exists(), sync=False)]
        actors += [
            ClusterPost(name, config, wiring.world(), lambda: None) for name in config.clusters_at(DCS.index(dc))
        ]
        self.actors[dc] = actors
        gate.open(settings.id, lambda: settings.accord, world.transport)
        return wiring

    def stop(self, dc):
        for part in (self.gates.pop(dc), *self.actors.pop(dc)):
            part.close()

    def connect(self, role, dc=None, **options):
        return connect_async(self.url, dc, tls=self.certs / role, **options)

    def operator(self, role="operator"):
        world = region_wiring(replace(self.settings, tls=str(self.certs / role)), None).world()
        node = Node(client_address(role, str(next(self._names))), world)
        self.stack.callback(node.close)
        return Operator(node, self.settings.config)

    def issue(self, folder, role, name="someone", seconds=3600):
        until = datetime.now(UTC) + timedelta(seconds=seconds)
        _authority(self.certs, may_make=False).issue(self.certs / folder, role, name, until)
        return self.certs / folder


@asynccontextmanager
async def running(folder, **limits):
    with ExitStack() as stack:
        regions = Regions(folder, stack, Limits(**limits))
        try:
            regions.wirings = {dc: await regions.start(dc) for dc in DCS}
            yield regions
        finally:
            for dc in list(regions.gates):
                regions.stop(dc)
            await asyncio.sleep(0)


async def until_closed(reader):
    """All that a raw connection is sent before the other end closes it."""
    async with asyncio.timeout(60):
        with suppress(OSError):
            return await reader.read()
    return b""
