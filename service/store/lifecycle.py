"""Submitting, cancelling and deleting jobs."""

import hashlib
import uuid
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from sqlalchemy import Connection, func, insert, select
from sqlalchemy import delete as delete_from

from epishift.service.errors import BadInput, Conflict, QueueFull
from epishift.service.plan import FitPlan, comparison_model
from epishift.service.store import catalog, endings
from epishift.service.store.database import Database
from epishift.service.store.records import Idempotency, Job, Kind
from epishift.service.store.tables import jobs, plans

VERSION = version("epishift")
# Few enough for other writes not to notice the wait.
_EXPIRED_AT_ONCE = 10


def submit(
    database: Database,
    kind: Kind,
    fits: Sequence[FitPlan],
    idempotency: Idempotency | None,
    max_queue: int,
) -> tuple[Job, bool]:
    """Returns the job, and whether it is new."""
    keyed = {}
    if idempotency:
        keyed = {"key_sha256": _key_sha256(idempotency), "request_digest": idempotency.digest}
    stored = [(_describe(plan), plan.model_dump_json(by_alias=True)) for plan in fits]
    with database.write() as connection:
        if idempotency and (earlier := _earlier(connection, kind, idempotency)):
            return earlier, False
        _require_room(connection, len(fits), max_queue)
        comparison_id = None
        if kind == "comparison":
            shared = _describe_comparison(fits) | keyed
            comparison_id, keyed = _insert(database, connection, kind, shared), {}
        for values, plan in stored:
            values |= keyed | {"comparison_id": comparison_id}
            fit_id = _insert(database, connection, "fit", values)
            connection.execute(insert(plans), {"job_id": fit_id, "data": plan})
        return catalog.require(connection, kind, comparison_id or fit_id), True


def cancel(database: Database, kind: Kind, job_id: str) -> tuple[Job, list[Job]]:
    """Returns the job, and all the jobs that this ended. One that has ended stays as it is."""
    with database.write() as connection:
        job = catalog.require(connection, kind, job_id)
        if job.ended:
            return job, []
        if kind == "fit":
            ended = endings.end_fit(database, connection, job, "cancelled")
            return ended[0], ended
        unfinished = [each for each in (*job.fits, job) if not each.ended]
        ended = [endings.end(database, connection, each, "cancelled") for each in unfinished]
        return ended[-1], ended


def delete(database: Database, kind: Kind, job_id: str) -> Job:
    """Returns the job as it last was."""
    with database.write() as connection:
        job = catalog.require(connection, kind, job_id)
        if job.comparison_id is not None:
            raise Conflict(
                f"This fit belongs to a comparison. Delete /v1/comparisons/{job.comparison_id}, "
                "and its fits go with it.",
                comparison_id=job.comparison_id,
            )
        connection.execute(delete_from(jobs).where(jobs.c.id == job_id))
        return job


def delete_expired(database: Database, age_seconds: float) -> list[str]:
    """Delete a few of the jobs that ended that long ago, and return their ids."""
    with database.read() as connection:
        before = connection.execute(select(database.now)).scalar_one() - age_seconds
        old = select(jobs.c.id).where(jobs.c.finished_at < before, jobs.c.comparison_id.is_(None))
        expired = list(connection.scalars(old.limit(_EXPIRED_AT_ONCE)))
    if expired:
        with database.write() as connection:
            connection.execute(delete_from(jobs).where(jobs.c.id.in_(expired)))
    return expired


def _key_sha256(idempotency: Idempotency) -> str:
    return hashlib.sha256(idempotency.key.encode(errors="surrogatepass")).hexdigest()


def _earlier(connection: Connection, kind: Kind, idempotency: Idempotency) -> Job | None:
    query = select(jobs.c.id, jobs.c.kind, jobs.c.request_digest)
    row = connection.execute(query.where(jobs.c.key_sha256 == _key_sha256(idempotency))).first()
    if row is None:
        return None
    if (row.kind, row.request_digest) != (kind, idempotency.digest):
        raise BadInput(
            "Idempotency-Key",
            f"This key was used for another request, which made the {row.kind} {row.id}. "
            "Use a new key for a new request.",
        )
    return catalog.require(connection, kind, row.id)


def _require_room(connection: Connection, fits: int, max_queue: int) -> None:
    queued = connection.execute(select(func.count()).where(catalog.IS_UNFINISHED_FIT)).scalar_one()
    # An empty queue takes a comparison of any size, which could otherwise never get in.
    if queued and queued + fits > max_queue:
        raise QueueFull(
            f"{queued} fits are queued or running, and the limit is {max_queue} "
            "(EPISHIFT_MAX_QUEUE). Try again when some have ended, or cancel some."
        )


def _describe(plan: FitPlan) -> dict[str, Any]:
    fields = {"name", "model", "sampler", "warnings"}
    described = plan.model_dump(mode="json", by_alias=True, include=fields)
    return described | {"series_sha256": plan.series.sha256}


def _describe_comparison(fits: Sequence[FitPlan]) -> dict[str, Any]:
    shared = [each for each in fits[0].warnings if all(each in fit.warnings for fit in fits)]
    return _describe(fits[0]) | {
        "model": comparison_model(fits).model_dump(mode="json", by_alias=True),
        "warnings": [warning.model_dump() for warning in shared],
    }


def _insert(database: Database, connection: Connection, kind: Kind, values: dict[str, Any]) -> str:
    job_id = uuid.uuid4().hex
    fresh = {"id": job_id, "kind": kind, "status": "queued", "stage": "queued", "version": VERSION}
    connection.execute(insert(jobs).values(created_at=database.now), fresh | values)
    return job_id
