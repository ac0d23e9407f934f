"""Jobs as the rest of the service sees them."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Literal

from epishift.service.schemas.notice import Notice

Kind = Literal["fit", "comparison"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")


@dataclass(frozen=True)
class Progress:
    # queued, warmup, sampling, evidence, summary, waiting (for its next turn) or done
    stage: str
    fraction: float
    eta_seconds: float | None


@dataclass(frozen=True, kw_only=True)
class Job:
    id: str
    kind: Kind
    name: str | None
    status: Status
    progress: Progress
    created_at: dt.datetime
    started_at: dt.datetime | None
    finished_at: dt.datetime | None
    running_seconds: float  # its own, without the time spent behind other jobs
    converged: bool | None
    stop_reason: str | None
    warnings: list[Notice]
    error: str | None
    version: str
    series_sha256: str
    model: dict[str, Any]  # the JSON of a ResolvedModel or a ResolvedComparisonModel
    sampler: dict[str, Any]  # the JSON of a ResolvedSampler
    comparison_id: str | None  # of a fit that belongs to one
    fits: tuple["Job", ...] = ()  # of a comparison

    def __hash__(self) -> int:
        """Of a few fields only, since lists and dicts have no hash. Equality compares them all."""
        return hash((self.id, self.progress))

    @property
    def ended(self) -> bool:
        return self.status not in UNFINISHED

    @property
    def regimes(self) -> int:
        """A fit's K."""
        return int(self.model["regimes"])


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a fit that succeeds adds to its draws."""

    converged: bool
    stop_reason: str
    warnings: list[Notice]
    tables: dict[str, bytes]


@dataclass(frozen=True)
class Page:
    jobs: list[Job]
    next_cursor: str | None


@dataclass(frozen=True)
class Idempotency:
    key: str
    digest: str  # of the request as it was sent


@dataclass(frozen=True)
class Counts:
    """Over all the instances that share the database."""

    jobs: dict[tuple[Kind, Status], int]  # every pair, zeros included
    waiting: int  # unfinished fits that no instance is running now
