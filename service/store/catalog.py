"""Reading jobs and what they have stored."""

import datetime as dt
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, select

from epishift.service.errors import BadInput, NotFound
from epishift.service.schemas.notice import Notice
from epishift.service.store.database import Database
from epishift.service.store.records import UNFINISHED, Counts, Job, Kind, Page, Progress, Status
from epishift.service.store.tables import checkpoints, jobs, plans, results, stretches

_ID = re.compile(r"[0-9a-f]{32}")
_CURSOR = re.compile(r"[0-9]{1,18}")
# Built once, since polling runs them far more often than anything else.
_BY_ID = select(jobs).where(jobs.c.id == bindparam("id"))
_RESULT = select(results.c.data).where(
    results.c.job_id == bindparam("id"), results.c.name == bindparam("name")
)

IS_UNFINISHED_FIT = (jobs.c.kind == "fit") & jobs.c.status.in_(UNFINISHED)


def get(database: Database, kind: Kind, job_id: str) -> Job:
    with database.read() as connection:
        return require(connection, kind, job_id)


def require(connection: Connection, kind: Kind, job_id: str) -> Job:
    rows = connection.execute(_BY_ID, {"id": job_id}).all() if _ID.fullmatch(job_id) else []
    if not rows:
        raise _not_found(kind)
    if rows[0].kind != kind:
        raise NotFound(f"That is a {rows[0].kind}'s id: look under /v1/{rows[0].kind}s.")
    return _jobs(connection, rows)[0]


def page(
    database: Database,
    kind: Kind,
    status: Status | None,
    name: str | None,
    limit: int,
    cursor: str | None,
) -> Page:
    where = [jobs.c.kind == kind]
    if status is not None:
        where.append(jobs.c.status == status)
    if name is not None:
        where.append(jobs.c.name == name)
    if cursor is not None:
        if not _CURSOR.fullmatch(cursor):
            raise BadInput("cursor", "Send the `next_cursor` of the page before, or leave it out.")
        where.append(jobs.c.seq < int(cursor))
    with database.read() as connection:
        rows = _newest(connection, where, limit + 1)
        next_cursor = str(rows[limit - 1].seq) if len(rows) > limit else None
        return Page(_jobs(connection, rows[:limit]), next_cursor)


def latest(database: Database, kind: Kind, name: str | None) -> Job:
    # A comparison's fits are left out: a dashboard must not jump to whichever K came last.
    where = [jobs.c.kind == kind, jobs.c.converged.is_(True), jobs.c.comparison_id.is_(None)]
    if name is not None:
        where.append(jobs.c.name == name)
    with database.read() as connection:
        found = _jobs(connection, _newest(connection, where, 1))
    if not found:
        named = "" if name is None else " of that name"
        raise NotFound(f"No {kind}{named} has converged yet. GET /v1/{kind}s lists them all.")
    return found[0]


def counts(database: Database) -> Counts:
    grouped = select(jobs.c.kind, jobs.c.status, func.count()).group_by(jobs.c.kind, jobs.c.status)
    waiting = select(func.count()).where(IS_UNFINISHED_FIT, is_unheld(database))
    found = {(kind, status): 0 for kind in get_args(Kind) for status in get_args(Status)}
    with database.read() as connection:
        found |= {(kind, status): count for kind, status, count in connection.execute(grouped)}
        return Counts(found, connection.execute(waiting).scalar_one())


def is_unheld(database: Database) -> ColumnElement[bool]:
    return jobs.c.lease_token.is_(None) | (jobs.c.lease_expires_at < database.now)


def ping(database: Database) -> None:
    with database.read() as connection:
        connection.execute(select(jobs.c.seq).limit(1))


def result(database: Database, fit_id: str, name: str) -> bytes | None:
    with database.read() as connection:
        return read_result(connection, fit_id, name)


def read_result(connection: Connection, fit_id: str, name: str) -> bytes | None:
    return connection.execute(_RESULT, {"id": fit_id, "name": name}).scalar()


def plan(database: Database, fit_id: str) -> str:
    with database.read() as connection:
        return read_plan(connection, fit_id)


def read_plan(connection: Connection, fit_id: str) -> str:
    data = connection.scalar(select(plans.c.data).where(plans.c.job_id == fit_id))
    if data is None:
        raise _not_found("fit")
    return str(data)


def read_checkpoint(connection: Connection, fit_id: str) -> bytes | None:
    query = select(checkpoints.c.data).where(checkpoints.c.job_id == fit_id)
    return connection.execute(query).scalar()


def draws(database: Database, fit_id: str) -> tuple[str, bytes, tuple[bytes, ...]]:
    """A fit's plan, its last checkpoint, and its stretches in order."""
    in_order = (
        select(stretches.c.data)
        .where(stretches.c.job_id == fit_id)
        .order_by(stretches.c.chain, stretches.c.position)
    )
    with database.read() as connection:
        checkpoint = read_checkpoint(connection, fit_id)
        if checkpoint is None:
            raise _not_found("fit")
        return read_plan(connection, fit_id), checkpoint, tuple(connection.scalars(in_order))


def _not_found(kind: Kind) -> NotFound:
    return NotFound(f"No {kind} has that id; it may have been deleted. GET /v1/{kind}s lists them.")


def _newest(
    connection: Connection, where: Sequence[ColumnElement[bool]], limit: int
) -> Sequence[Row[Any]]:
    query = select(jobs).where(*where).order_by(jobs.c.seq.desc()).limit(limit)
    return connection.execute(query).all()


def _jobs(connection: Connection, rows: Sequence[Row[Any]]) -> list[Job]:
    fits: dict[str, list[Job]] = defaultdict(list)
    if comparisons := [row.id for row in rows if row.kind == "comparison"]:
        query = select(jobs).where(jobs.c.comparison_id.in_(comparisons)).order_by(jobs.c.seq)
        for row in connection.execute(query):
            fits[row.comparison_id].append(_job(row))
    return [_with_fits(_job(row), fits[row.id]) if row.id in fits else _job(row) for row in rows]


def _job(row: Row[Any]) -> Job:
    return Job(
        id=row.id,
        kind=row.kind,
        name=row.name,
        status=row.status,
        progress=Progress(row.stage, row.fraction, row.eta_seconds),
        created_at=dt.datetime.fromtimestamp(row.created_at, dt.UTC),
        started_at=row.started_at and dt.datetime.fromtimestamp(row.started_at, dt.UTC),
        finished_at=row.finished_at and dt.datetime.fromtimestamp(row.finished_at, dt.UTC),
        running_seconds=row.running_seconds,
        converged=row.converged,
        stop_reason=row.stop_reason,
        warnings=[Notice(**warning) for warning in row.warnings],
        error=row.error,
        version=row.version,
        series_sha256=row.series_sha256,
        model=row.model,
        sampler=row.sampler,
        comparison_id=row.comparison_id,
    )


def _with_fits(comparison: Job, fits: Sequence[Job]) -> Job:
    return replace(
        comparison,
        fits=tuple(fits),
        running_seconds=sum(fit.running_seconds for fit in fits),
        progress=_joint_progress(comparison, fits),
    )


def _joint_progress(comparison: Job, fits: Sequence[Job]) -> Progress:
    if comparison.ended or comparison.started_at is None:
        return comparison.progress
    # A fit's work grows with K.
    done = sum(fit.regimes * (1 if fit.ended else fit.progress.fraction) for fit in fits)
    fraction = done / sum(fit.regimes for fit in fits)
    at_work = [fit.progress for fit in fits if fit.progress.eta_seconds and not fit.ended]
    if not at_work or not fraction:
        return Progress("warmup" if not fraction else "waiting", fraction, None)
    elapsed = max(0.0, time.time() - comparison.started_at.timestamp())
    stage = min(at_work, key=lambda progress: progress.fraction).stage
    return Progress(stage, fraction, round(elapsed * (1 - fraction) / fraction, 1))
