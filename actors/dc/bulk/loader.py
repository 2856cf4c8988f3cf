"""Writing an import's runs into this DC's tables."""

from ...messages.base import Handler
from ..chores import Chores
from ..log.outgoing import Log
from ..log.safety import Safety
from ..ownership import Ownership
from ..state.site import Site
from ..writes import Writer


class Loader:
    def __init__(
        self, site: Site, log: Log, safety: Safety, ownership: Ownership, chores: Chores, writer: Writer
    ) -> None:
        self.handlers: tuple[Handler, ...] = ()
