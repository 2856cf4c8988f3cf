"""How DCs that start in any order, each from an empty folder, come to be one store.

Invariant: a DC counts its empty folder as complete only if it was there when the store was founded. Each folder draws
an id. The DC whose name sorts first founds the store once every DC has said that it belongs to none, and notes their
folders' ids. Any other takes the store's identity from a DC that has it. A folder that is not among the founders' has
replaced one that was lost, and starts blank.
"""

import secrets
import time
from collections.abc import Mapping
from dataclasses import replace

from ...actors.tls.greeting import disagreement
from ...model.errors import Error, InvalidInput, Unavailable
from ..operate.options import in_order
from ..remote import Description
from ..settings import Settings

Survey = Mapping[str, Description | Error]


def objection(ours: Settings, dc: str, answer: Description | Error) -> str | None:
    """Why this DC and another cannot be of one store. Silence is no objection."""
    if isinstance(answer, Error):
        return None if isinstance(answer, Unavailable) else str(answer)
    theirs = answer.settings
    if ours.is_founded and theirs.is_founded and ours.id != theirs.id:
        return f"{dc} belongs to another store ({theirs.id}, not {ours.id}); check the topology's addresses"
    try:
        if theirs.is_founded and not ours.is_founded:
            ours = _ordered_as(theirs, ours)
        elif ours.is_founded and not theirs.is_founded:
            theirs = _ordered_as(ours, theirs)
    except InvalidInput as error:
        return f"{dc} has another topology: {error}"
    why = disagreement(theirs.accord, ours.accord)
    if not ours.is_founded and not theirs.is_founded and ours.topology.names != theirs.topology.names:
        why = f"it has the DCs {', '.join(theirs.topology.names)}"
    return why and f"{dc} has another topology or other options: {why}; give every DC the same"


def next_step(ours: Settings, peers: Survey) -> Settings | str:
    """The settings of a DC that now belongs to a store, or what it waits for."""
    objections = {dc: objection(ours, dc, answer) for dc, answer in peers.items()}
    agreeing = {dc: each.settings for dc, each in peers.items() if isinstance(each, Description) and not objections[dc]}
    if founded := [theirs for theirs in agreeing.values() if theirs.is_founded]:
        return _adopt(ours, max(founded, key=lambda theirs: theirs.roster.era))
    if why := next(filter(None, objections.values()), None):
        return why
    if absent := [dc for dc in peers if dc not in agreeing]:
        return f"{ours.dc} waits for {', '.join(absent)}; a new store serves once all of its DCs have started"
    if ours.dc != (first := min(ours.topology.names)):
        return f"{ours.dc} waits for {first} to found the store, for which that must reach every DC"
    founders = [each.folder_id or "" for each in (ours, *agreeing.values())]
    return replace(ours, id=secrets.token_hex(6), created_at=time.time(), founders=founders)


def _adopt(ours: Settings, theirs: Settings) -> Settings | str:
    if ours.dc not in theirs.topology.names[: len(theirs.roster.seats)]:
        return f"the store has no seat for {ours.dc} yet; give it one with `geolayer add`"
    ours = replace(_ordered_as(theirs, ours), id=theirs.id, created_at=theirs.created_at, founders=theirs.founders)
    if ours.folder_id in theirs.founders and len(theirs.founders) == len(ours.topology.dcs):
        return ours
    return replace(ours.with_roster(theirs.roster), has_data=True)


def _ordered_as(founded: Settings, new: Settings) -> Settings:
    """A store knows its DCs by their places, and remembers those that have retired."""
    document = in_order("the store", founded, f"the topology of {new.dc}", new.topology_document)
    return replace(new, topology_document=document)
