"""Writing an import's runs into this DC's tables."""

from ...messages.base import Handler
from ..log.outgoing import Log
from ..log.safety import Safety
from ..log.shipping import Shipper
from ..state.site import Site


class Loader:
    def __init__(self, site: Site, log: Log, safety: Safety, shipper: Shipper) -> None:
        self._site, self._log, self._safety, self._shipper = site, log, safety, shipper
        self.handlers: tuple[Handler, ...] = ()
