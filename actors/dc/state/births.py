"""Where a home copies an item as it creates it."""

from ...config import Controls
from ...messages.base import Handler
from ...net.node import Node
from ...records import Key, Record
from .storage import Storage
from .tables import Writing


class Births:
    def __init__(self, dc: int, storage: Storage, node: Node) -> None:
        self.handlers: list[Handler] = []

    def holders(self, txn: Writing, controls: Controls, key: Key, record: Record) -> int:
        """The DCs that should get a copy of an item that `txn` creates here."""
        return 0
