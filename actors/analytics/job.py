"""What a user asks of an offline job, and the addresses of the workers that do it."""

from dataclasses import dataclass
from functools import cached_property

from ...model.errors import InvalidInput, unknown
from ...model.items import check_id
from ...policies.layouts import DEFAULT, LAYOUTS
from ..config import Config
from .algorithms import ALGORITHMS, Algorithm

MAX_ITERATIONS = 100_000


@dataclass(frozen=True)
class Job:
    algorithm: str
    source: str | None = None
    iterations: int | None = None
    layout: str = DEFAULT
    label: str | None = None
    edge_label: str | None = None
    weight: str | None = None
    dry_run: bool = False

    def __post_init__(self) -> None:
        for what in ("algorithm", "layout", "label", "edge_label", "weight"):
            if not isinstance(value := getattr(self, what), str | None):
                raise InvalidInput(f"{what} is {value!r}; give it as text")
        for what, name, known in (("algorithm", self.algorithm, ALGORITHMS), ("layout", self.layout, LAYOUTS)):
            if name not in known:
                raise InvalidInput(unknown(what, name, known))
        method = self.method
        for what, taken in (("source", method.rooted), ("iterations", method.iterations), ("weight", method.weighted)):
            if not taken and (value := getattr(self, what)) is not None:
                raise InvalidInput(f"{self.algorithm} takes no {what}, and was given {value!r}; leave it out")
        if self.source is not None:
            check_id(self.source)
        elif method.rooted:
            raise InvalidInput(f"{self.algorithm} needs a vertex to start from; give its id as the source (--source)")
        if self.iterations is not None and not (type(self.iterations) is int and 0 < self.iterations <= MAX_ITERATIONS):
            raise InvalidInput(f"iterations is {self.iterations!r}; give a whole number from 1 to {MAX_ITERATIONS:,}")

    @property
    def method(self) -> Algorithm:
        return ALGORITHMS[self.algorithm]

    @property
    def rounds(self) -> int:
        """The iterations to run; 0 for an algorithm that runs until nothing changes."""
        return self.iterations or self.method.iterations


@dataclass(frozen=True)
class JobConfig(Config):
    """A store's config, with the workers of one job in the place of its actors."""

    job_id: str = ""

    @classmethod
    def of(cls, config: Config, job_id: str) -> "JobConfig":
        return cls(config.topology, emulate_wan=config.emulate_wan, known_roster=config.roster, job_id=job_id)

    @cached_property
    def sites(self) -> dict[str, int]:
        return {self.worker(dc): dc for dc in self.tree.dcs}

    def worker(self, dc: int) -> str:
        return f"job/{self.job_id}/{dc}"
