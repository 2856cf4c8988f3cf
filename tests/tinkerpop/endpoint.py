"""A store of five DCs in this process, on real time, with Gremlin served from it."""

import asyncio
import tempfile
import threading
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

from geolayer.actors.config import Config, Controls
from geolayer.model.formats.topology_file import parse_topology, read_document
from geolayer.runtime.gremlin.server import listening
from geolayer.runtime.operate.virtual_store import VirtualStore
from gremlin_python.driver.client import Client
from gremlin_python.driver.driver_remote_connection import DriverRemoteConnection
from gremlin_python.driver.serializer import GraphBinarySerializersV1, GraphSONSerializersV3d0
from gremlin_python.process.anonymous_traversal import traversal
from gremlin_python.structure.io.graphsonV3d0 import GraphSONWriter
from virtual import Bench

FORMATS = {"graphbinary": GraphBinarySerializersV1, "graphson": GraphSONSerializersV3d0}


class Endpoint:
    """The store runs in a thread of its own, as the driver blocks."""

    def __init__(self):
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        async def start():
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            document = read_document("alibaba-5")
            config = Config(parse_topology(document), Controls("home", paused=True), emulate_wan=False)
            self.bench = Bench(self._stack.enter_context(VirtualStore(config, folder)), folder, document)
            self.db = self.bench.client("london")

        self._thread.start()
        self.wait(start())
        self.url = self.serve("london")
        return self

    def __exit__(self, *exception):
        async def stop():
            await self._stack.aclose()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self.wait(stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    def serve(self, dc, tls=None):
        async def start():
            session = self.bench.store.session(self.bench.index(dc))
            return await self._stack.enter_async_context(listening(session, "127.0.0.1", 0, tls))

        return self.wait(start())


@contextmanager
def drivers(url, format="graphbinary", pool_size=1, **options):
    """`g`, and a function that runs a script with its bindings."""
    remote = DriverRemoteConnection(url, message_serializer=FORMATS[format](), pool_size=pool_size, **options)
    client = Client(url, "g", message_serializer=FORMATS[format](), pool_size=1, **options)

    def submit(script, **bindings):
        if format == "graphson":  # The driver leaves it to its caller to give a script's bindings their types.
            bindings = {name: GraphSONWriter().to_dict(value) for name, value in bindings.items()}
        return client.submit(script, bindings).all().result()

    try:
        source = traversal()  # 3.7 calls it `with_remote`.
        yield (source.with_ if hasattr(source, "with_") else source.with_remote)(remote), submit
    finally:
        remote.close()
        client.close()
