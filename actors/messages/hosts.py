"""What is asked of a DC's host, where the DC has a Ray of its own that nobody else can reach."""

from .base import Message, Role


def host_of(dc: str) -> str:
    return f"host:{dc}"


class StartWorker(Message[None], frozen=True):
    """Have this job's worker running here. It is ended unless this is asked again every few seconds."""

    senders = Role.CLIENT
    job_id: str
    job: dict[str, str | bool | int | None]
    era: int


class StopWorker(Message[None], frozen=True):
    """End this job's worker."""

    senders = Role.CLIENT
    job_id: str


class Describe(Message[bytes], frozen=True):
    """The DC's packed description, as its port gives it."""

    senders = Role.OPERATOR


class StopDC(Message[None], frozen=True):
    """Do as `geolayer down` would on this machine."""

    senders = Role.OPERATOR
