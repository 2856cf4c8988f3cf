"""Operating a store that spans regions. No command can start a DC on another machine, so these only ask the DCs."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from ...actors.membership import State
from ...actors.messages.hosts import StopDC, host_of
from ...actors.net.deadline import Deadline
from ...actors.net.operator import Operator, Stats
from ...actors.tls.greeting import disagreement
from ...model.errors import InvalidInput, Unavailable
from ..connection import Connection
from ..operate.amendments import add_dcs, check_enough, retire_dc, unsteady, until
from ..operate.failover import Recovered, give_up
from ..operate.options import grown
from ..remote import Description, survey
from .founding import next_step, objection

EXPIRY_WARNING_S = 30 * 86_400
STOP_S = 60


async def add(connection: Connection, topology: str, operator: Operator) -> None:
    """Give the new DCs their seats, and wait for those that are running to become members."""
    old = connection.settings
    new = grown(connection.name, old, topology)
    if why := disagreement(old.accord, new.accord):
        raise InvalidInput(f"{topology} changes more than the DCs: {why}; `add` only adds")
    added = new.topology.names[len(old.roster.seats) :]
    if missing := [name for name in added if name not in new.addresses]:
        raise InvalidInput(f'{topology}: give {", ".join(missing)} an address = "HOST:PORT"')
    await operator.stats()  # For a role that may not operate, this is the refusal.
    await add_dcs(operator, new.topology)
    answers = await survey(connection.credentials, {name: new.addresses[name] for name in added})
    running = [name for name, answer in answers.items() if isinstance(answer, Description)]

    def trouble(stats: Stats) -> str | None:
        seats = dict(zip(operator.config.topology.names, operator.config.roster.seats, strict=False))
        joining = [name for name in running if seats[name].state != State.MEMBER]
        return f"{joining[0]} has yet to join" if joining else unsteady(operator.config, stats)

    await until(operator, trouble)


async def retire(dc: str, operator: Operator) -> None:
    await operator.stats()
    await retire_dc(operator, operator.config.topology.index(dc))


async def failover(names: Sequence[str], force: bool, operator: Operator) -> Recovered:
    stats, topology = await operator.stats(), operator.config.topology
    dcs = sum({1 << topology.index(name) for name in names})
    if not force:
        check_enough(topology, dcs, operator.config.roster.seated & ~dcs)
    if topology.min_copies == 1 and not force and (there := [name for name in names if stats.get(name)]):
        raise InvalidInput(f"{there[0]} is still there, and its items that have no copy would be lost; add --force")
    return await give_up(operator, dcs)


async def down(connection: Connection, dc: str | None, operator: Operator) -> list[str]:
    """Stop one DC, or all that answer, and return their names once their ports have closed."""
    addresses = connection.addresses
    if dc is not None:
        topology = connection.settings.topology
        addresses = {dc: addresses.get(dc) or topology.dcs[topology.index(dc)].address or ""}  # It may have retired.
    answers = await survey(connection.credentials, addresses)
    running = {name: addresses[name] for name, answer in answers.items() if isinstance(answer, Description)}
    for name in running:
        await operator.ask(host_of(name), StopDC(), timeout_s=10)
    deadline = Deadline(STOP_S)
    for name, address in running.items():
        while isinstance((await survey(connection.credentials, {name: address}))[name], Description):
            await deadline.pause(f"{name} has not stopped; run `geolayer down` on its machine")
    return list(running)


async def complete_status(connection: Connection, status: dict[str, Any]) -> dict[str, Any]:
    """With what only the DCs' ports can tell: why one is refused, where its metrics are, when its certificate ends."""
    settings, warnings = connection.settings, status["warnings"]
    addresses = {dc: address for dc, address in connection.addresses.items() if dc not in status["lost"]}
    answers = await survey(connection.credentials, addresses)
    described = {dc: each for dc, each in answers.items() if isinstance(each, Description)}
    if not settings.is_founded:
        step = next_step(settings, {dc: each for dc, each in answers.items() if dc != settings.dc})
        status["roster"] = dict.fromkeys(status["roster"], State.JOINING.value)
        warnings = [step if isinstance(step, str) else "the store is being founded"]
    for dc, answer in answers.items() if settings.is_founded else ():
        is_silent = not any(actor["name"] == dc and actor["up"] for actor in status["actors"])
        why = answer.trouble if isinstance(answer, Description) else str(answer)
        if why := objection(settings, dc, answer) or (is_silent and why):
            warnings.append(why)
    expiries = {f"the certificate of {dc}": each.expiries["own"] for dc, each in described.items()}
    keys = connection.credentials.current()
    expiries |= {"the authority": keys.authority_expires_at}
    expiries |= {} if settings.dc else {"this command's certificate": keys.identity.expires_at}
    warnings += [
        f"{what} expires on {datetime.fromtimestamp(at, UTC):%Y-%m-%d}; renew it with `geolayer certs --renew`"
        for what, at in expiries.items()
        if at - time.time() < EXPIRY_WARNING_S
    ]
    urls = {dc: _from_outside(each.metrics_url, connection.addresses[dc]) for dc, each in described.items()}
    return status | {"warnings": warnings, "url": connection.url, "metrics_urls": urls}


async def metrics_urls(connection: Connection) -> dict[str, str]:
    urls = {}
    for dc, answer in (await survey(connection.credentials, connection.addresses)).items():
        if not isinstance(answer, Description):
            raise Unavailable(f"{answer}, so its metrics endpoint is not known; run this again once it is back")
        urls[dc] = _from_outside(answer.metrics_url, connection.addresses[dc])
    return urls


def _from_outside(url: str, address: str) -> str:
    """An endpoint that binds to every address is reached at its DC's."""
    parts = urlsplit(url)
    if parts.hostname not in ("0.0.0.0", "::"):
        return url
    return parts._replace(netloc=f"{address.rpartition(':')[0]}:{parts.port}").geturl()
