"""A store's folder: `settings.json` says what the store is, and `running.json` where it runs now."""

import json
import os
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from msgspec.msgpack import decode, encode

from ..actors.config import Config, Controls
from ..actors.dc.state.migration import FORMAT_VERSION
from ..actors.membership import Roster
from ..actors.tls.greeting import Accord
from ..model.errors import Error, InvalidInput
from ..model.formats.topology_file import parse_topology
from ..model.topology import Topology, members

SETTINGS_FILE = "settings.json"
RUNNING_FILE = "running.json"
_LOCAL = ("tls", "listen", "metrics_host", "metrics_port")


@dataclass(frozen=True)
class Settings:
    id: str
    topology_document: dict[str, Any]
    created_at: float
    wan: str = "emulate"
    router: str = "cheapest"
    speedup: float = 1
    epoch_s: float = 10
    metrics_host: str = "127.0.0.1"
    metrics_port: int | None = None
    lost: list[str] = field(default_factory=list)
    has_data: bool = False  # From then on, a DC that finds no data refuses to start empty.
    fail_over_after_s: float | None = None
    packed_roster: str | None = None  # The latest that a command has seen. The DCs have the say.
    # Where this folder holds one DC of a store that spans regions:
    dc: str | None = None
    tls: str | None = None
    listen: str | None = None  # In the place of the DC's address.
    folder_id: str | None = None
    founders: list[str] = field(default_factory=list)  # The ids of the folders that the store began with.

    @property
    def is_founded(self) -> bool:
        """Until then `id` and `created_at` are this folder's own, and not yet the store's."""
        return self.dc is None or bool(self.founders)

    @property
    def shared(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name not in _LOCAL}

    @cached_property
    def addresses(self) -> dict[str, str]:
        return {dc.name: dc.address for dc in self.topology.dcs if dc.address and dc.name not in self.lost}

    @property
    def peers(self) -> dict[str, str]:
        return {name: address for name, address in self.addresses.items() if name != self.dc}

    @cached_property
    def accord(self) -> Accord:
        return Accord(self.topology, 0 if self.fail_over_after_s == 0 else self.config.silence_s, self.speedup)

    @cached_property
    def topology(self) -> Topology:
        return parse_topology(self.topology_document)

    @cached_property
    def config(self) -> Config:
        return Config(
            self.topology,
            Controls(slo_target=self.topology.slo_target),
            router=self.router,
            emulate_wan=self.wan == "emulate",
            created_at=self.created_at,
            speedup=self.speedup,
            epoch_s=self.epoch_s,
            known_roster=self.roster,
            fail_over_after_s=self.fail_over_after_s,
        )

    @cached_property
    def roster(self) -> Roster:
        if self.packed_roster:
            return decode(b64decode(self.packed_roster), type=Roster)
        lost = sum(1 << self.topology.index(name) for name in self.lost)
        return Roster.founding(self.topology, lost, empty=not self.has_data)  # One with data is of format 1.

    def with_roster(self, roster: Roster) -> "Settings":
        lost = [self.topology.names[dc] for dc in members(roster.retired)]
        return replace(self, lost=lost, packed_roster=b64encode(encode(roster)).decode())


@dataclass(frozen=True)
class Keeper:
    """The process that holds an embedded Ray. A pid alone may come to mean another process."""

    pid: int
    started_at: float
    temp_dir: str


@dataclass(frozen=True)
class Running:
    address: str
    keeper: Keeper | None  # None on a Ray cluster that the user runs.
    auth: dict[str, str] = field(default_factory=dict)  # Ray's variables that say how to authenticate; never a token.
    metrics_url: str | None = None
    socket_folder: str | None = None


def exists(store: Path) -> bool:
    return (store / SETTINGS_FILE).is_file()


def read_settings(store: str | os.PathLike[str]) -> Settings:
    path = Path(store) / SETTINGS_FILE
    if not path.is_file():
        raise InvalidInput(f"{store} is not a GeoLayer store; create one with `geolayer up {store}`")
    try:
        fields = json.loads(path.read_text())
        version = fields.pop("format_version")
        if version > FORMAT_VERSION:
            raise InvalidInput(
                f"{store} has format version {version}, which is newer than this release's {FORMAT_VERSION};"
                " upgrade GeoLayer to open it"
            )
        settings = Settings(**fields)
        return settings if settings.packed_roster is None else settings.with_roster(settings.roster)
    except InvalidInput:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InvalidInput(f"{path} is damaged ({error}); restore it from a backup") from None


def write_settings(store: Path, settings: Settings) -> None:
    write_json(store / SETTINGS_FILE, {"format_version": FORMAT_VERSION} | asdict(settings))


def read_running(store: Path) -> Running | None:
    path = store / RUNNING_FILE
    try:
        fields = json.loads(path.read_text())
        return Running(**fields | {"keeper": fields["keeper"] and Keeper(**fields["keeper"])})
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise Error(f"{path} is damaged ({error}); delete it once the store's processes have ended") from None


def write_running(store: Path, running: Running | None) -> None:
    if running is None:
        (store / RUNNING_FILE).unlink(missing_ok=True)
    else:
        write_json(store / RUNNING_FILE, asdict(running))


def write_json(path: Path, fields: dict[str, Any]) -> None:
    """All or nothing, even across a loss of power."""
    draft = path.with_suffix(".tmp")
    with draft.open("w") as file:
        json.dump(fields, file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
