"""A job as the service last described it."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

Kind = Literal["fit", "comparison"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float
    eta_seconds: float | None


@dataclass(frozen=True)
class Notice:
    code: str
    detail: str


@dataclass(frozen=True)
class Job:
    """`succeeded` means that there are results; `converged` says whether to trust them."""

    id: str
    kind: Kind
    name: str | None
    status: Status
    progress: Progress
    converged: bool | None
    warnings: tuple[Notice, ...]
    error: str | None
    json: dict[str, Any] = field(repr=False)  # the whole reply: times, model, sampler and links

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @classmethod
    def from_json(cls, job: dict[str, Any]) -> Self:
        progress = job["progress"]
        return cls(
            id=job["id"],
            kind=job["kind"],
            name=job["name"],
            status=job["status"],
            progress=Progress(progress["stage"], progress["fraction"], progress["eta_seconds"]),
            converged=job["converged"],
            warnings=tuple(Notice(each["code"], each["detail"]) for each in job["warnings"]),
            error=job["error"],
            json=job,
        )
