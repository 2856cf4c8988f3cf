"""Asking the DCs of a store that spans regions what they are: by its URL, or by its topology's addresses."""

import asyncio
import os
import re
from collections.abc import Awaitable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

from msgspec import DecodeError, Struct
from msgspec.msgpack import decode

from ..actors.tls.credentials import Credentials
from ..actors.tls.dialing import dial
from ..actors.tls.greeting import VERSIONS, Greeting
from ..model.errors import Error, Forbidden, InvalidInput, Unavailable
from ..model.topology import is_address
from .settings import Settings

SCHEME = "geolayer://"
STRAGGLER_S = 0.1  # How much longer than twice the first answer's time the choice of the nearest DC waits.

T = TypeVar("T")


class Description(Struct, frozen=True):
    """What a DC tells anyone who has a certificate."""

    dc: str
    shared: dict[str, Any]  # Its settings, but for those that are its machine's alone.
    trouble: str | None  # Why it serves nothing, if so.
    metrics_url: str
    expiries: dict[str, float]  # Of its certificate, its authority, and by role the first of those connected.
    refused: dict[str, int]  # Connections, by reason.

    @property
    def settings(self) -> Settings:
        known = {each.name for each in fields(Settings)}  # A later release may have more.
        return Settings(**{name: value for name, value in self.shared.items() if name in known})


class Answer(NamedTuple):
    description: Description
    address: str
    rtt_s: float


def is_url(store: str | os.PathLike[str]) -> bool:
    return isinstance(store, str) and bool(re.match(r"[a-z]+://", store))


def addresses_in(url: str) -> list[str]:
    addresses = url.removeprefix(SCHEME).removesuffix("/").split(",")
    if not url.startswith(SCHEME) or not all(map(is_address, addresses)):
        raise InvalidInput(f"{url!r} is not a store's URL; write {SCHEME}HOST:PORT, with commas between several")
    return addresses


async def describe(credentials: Credentials, address: str, dc: str | None = None) -> Answer:
    try:
        stream, welcome, rtt_s = await dial(credentials, address, dc, Greeting(VERSIONS))
        stream.close()
        return Answer(decode(welcome.description, type=Description), address, rtt_s)
    except DecodeError as error:
        raise Error(f"{dc or address} gave a malformed description ({error})") from None
    except Error as error:
        raise type(error)(f"{dc} {error}" if dc else f"{address} {str(error).replace(f' at {address}', '')}") from None


async def survey(credentials: Credentials, addresses: Mapping[str, str]) -> dict[str, Description | Error]:
    """Each DC's description, or why it gave none."""

    async def ask(dc: str) -> Description | Error:
        try:
            return (await describe(credentials, addresses[dc], dc)).description
        except Error as error:
            return error

    return dict(zip(addresses, await asyncio.gather(*map(ask, addresses)), strict=True))


async def reach(credentials: Credentials, url: str) -> Answer:
    """The first of the URL's DCs to answer for a store that has been founded."""

    async def ask(address: str) -> Answer:
        answer = await describe(credentials, address)
        if not answer.description.settings.is_founded:
            raise Unavailable(answer.description.trouble)
        return answer

    answers, errors = await _race([ask(address) for address in addresses_in(url)], waits=False)
    if not answers:
        kind = Forbidden if any(isinstance(error, Forbidden) for error in errors) else Unavailable
        raise kind(f"cannot reach {url}: {'; '.join(map(str, errors))}")
    return answers[0]


async def nearest(credentials: Credentials, addresses: Mapping[str, str]) -> str | None:
    """The DC with the shortest round trip, of those that serve."""

    async def ask(dc: str) -> Answer:
        answer = await describe(credentials, addresses[dc], dc)
        if answer.description.trouble:
            raise Unavailable(answer.description.trouble)
        return answer

    answers, _ = await _race(list(map(ask, addresses)), waits=True)
    return min(answers, key=lambda answer: answer.rtt_s).description.dc if answers else None


def wait_for(work: Coroutine[Any, Any, T]) -> T:
    """In a thread of its own, as the caller's may have an event loop running."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, work).result()


async def _race(asking: list[Awaitable[Answer]], *, waits: bool) -> tuple[list[Answer], list[Error]]:
    """Until the first answer, or if it `waits`, until none that is still to come could be from nearer."""
    loop, tasks, answers, errors = asyncio.get_running_loop(), list(map(asyncio.ensure_future, asking)), [], []
    started, pending, until = loop.time(), set(tasks), None
    while pending and (until is None or loop.time() < until):
        timeout_s = until and until - loop.time()
        done, pending = await asyncio.wait(pending, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            try:
                answers.append(task.result())
            except Error as error:
                errors.append(error)
        if answers and until is None:
            until = loop.time() + waits * (loop.time() - started + STRAGGLER_S)
    for task in pending:
        task.cancel()
    await asyncio.gather(*pending, return_exceptions=True)
    return answers, errors
