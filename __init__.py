"""GeoLayer: a graph store that spans data centers.

The public API is what this module exports. Names load on first use, so that importing it costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .model.errors import Conflict, DiskFull, Error, Forbidden, InvalidInput, NotFound, Unavailable

if TYPE_CHECKING:
    from .actors.analytics.analysis import Analysis
    from .model.classes import ClassRule
    from .model.items import Edge, Vertex
    from .policies.view import Proposal, View
    from .runtime.client.async_client import AsyncClient, ReadResult, connect_async
    from .runtime.client.sync_client import Client, connect

_LAZY = {
    ".actors.analytics.analysis": ("Analysis",),
    ".model.classes": ("ClassRule",),
    ".model.items": ("Edge", "Vertex"),
    ".policies.view": ("Proposal", "View"),
    ".runtime.client.async_client": ("AsyncClient", "ReadResult", "connect_async"),
    ".runtime.client.sync_client": ("Client", "connect"),
}

__all__ = [
    "Analysis",
    "AsyncClient",
    "ClassRule",
    "Client",
    "Conflict",
    "DiskFull",
    "Edge",
    "Error",
    "Forbidden",
    "InvalidInput",
    "NotFound",
    "Proposal",
    "ReadResult",
    "Unavailable",
    "Vertex",
    "View",
    "connect",
    "connect_async",
]


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
