"""A fit is held on a lease. Each write checks it in its own transaction: a stale holder writes
nothing, and learns so from `LeaseLost`."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from epishift.service.store import catalog, endings
from epishift.service.store.database import Database
from epishift.service.store.lifecycle import VERSION
from epishift.service.store.records import Job, Progress, Result
from epishift.service.store.tables import checkpoints, jobs, results, stretches

_HELD = (jobs.c.id == bindparam("job")) & (jobs.c.lease_token == bindparam("token"))
_UPDATE_HELD = update(jobs).where(_HELD)
_UPDATE_CHECKPOINT = update(checkpoints).where(checkpoints.c.job_id == bindparam("job"))


class LeaseLost(Exception):
    """The fit was cancelled, deleted, or taken over by another instance."""


class Rank(NamedTuple):
    """The lesser rank has the better claim to a turn: the lower level, then the newer fit."""

    level: int
    negated_seq: int


@dataclass(frozen=True, kw_only=True)
class Lease:
    """With the fit as it stood when claimed."""

    job_id: str
    token: str
    rank: Rank
    attempts: int  # holders that vanished without committing a round
    rounds: int
    running_seconds: float
    fraction: float
    plan: str
    checkpoint: bytes | None


@dataclass(frozen=True, kw_only=True)
class Round:
    number: int  # from 1
    checkpoint: bytes
    stretches: Mapping[tuple[int, int], bytes]  # by chain and position
    discard_earlier: bool
    progress: Progress
    running_seconds: float
    level: int


def best_waiting(database: Database, held: Collection[str]) -> Rank | None:
    with database.read() as connection:
        row = _next(database, connection, held, oldest=False, lock=False)
    return None if row is None else Rank(row.level, -row.seq)


def claim(
    database: Database, seconds: float, held: Collection[str], *, oldest: bool
) -> Lease | None:
    """Take the oldest waiting fit, or else the one of least rank. `held` are the caller's own."""
    if best_waiting(database, held) is None:
        return None
    with database.write() as connection:
        row = _next(database, connection, held, oldest=oldest, lock=True)
        if row is None:
            return None
        token = uuid.uuid4().hex
        attempts = row.attempts + (row.lease_token is not None)
        started = update(jobs).values(
            status="running", started_at=func.coalesce(jobs.c.started_at, database.now)
        )
        connection.execute(
            started.where(jobs.c.id == row.id).values(
                stage="warmup" if row.stage == "queued" else row.stage,
                attempts=attempts,
                lease_token=token,
                lease_expires_at=database.now + seconds,
            )
        )
        if row.comparison_id is not None:
            connection.execute(started.where(jobs.c.id == row.comparison_id))
        return Lease(
            job_id=row.id,
            token=token,
            rank=Rank(row.level, -row.seq),
            attempts=attempts,
            rounds=row.rounds,
            running_seconds=row.running_seconds,
            fraction=row.fraction,
            plan=catalog.read_plan(connection, row.id),
            checkpoint=catalog.read_checkpoint(connection, row.id),
        )


def renew(database: Database, seconds: float, leases: Collection[Lease]) -> set[str]:
    """Returns the tokens that still hold."""
    mine = select(jobs.c.seq).where(
        jobs.c.id.in_([lease.job_id for lease in leases]),
        jobs.c.lease_token.in_([lease.token for lease in leases]),
    )
    with database.write(exclusive=False) as connection:
        # A locked row is being ended, taken over, or renewed by the commit of a round.
        unlocked = jobs.c.seq.in_(mine.with_for_update(skip_locked=True, key_share=True))
        connection.execute(
            update(jobs).where(unlocked).values(lease_expires_at=database.now + seconds)
        )
        return set(connection.scalars(mine.with_only_columns(jobs.c.lease_token)))


def commit(database: Database, seconds: float, lease: Lease, round_: Round) -> None:
    """Safe to repeat when it is not known whether the first try got through."""
    job = {"job": lease.job_id}
    with database.write(exclusive=False) as connection:
        if _lock(connection, lease).rounds >= round_.number:
            return
        connection.execute(
            _UPDATE_HELD.values(lease_expires_at=database.now + seconds),
            job
            | vars(round_.progress)
            | {
                "token": lease.token,
                "rounds": round_.number,
                "running_seconds": round_.running_seconds,
                "level": round_.level,
                "attempts": 0,
            },
        )
        data = {"data": round_.checkpoint}
        if not connection.execute(_UPDATE_CHECKPOINT, job | data).rowcount:
            connection.execute(insert(checkpoints), {"job_id": lease.job_id} | data)
        if round_.discard_earlier:
            connection.execute(delete(stretches).where(stretches.c.job_id == lease.job_id))
        if round_.stretches:
            rows = [
                {"job_id": lease.job_id, "chain": chain, "position": position, "data": data}
                for (chain, position), data in round_.stretches.items()
            ]
            connection.execute(insert(stretches), rows)


def succeed(database: Database, lease: Lease, result: Result) -> list[Job]:
    """Returns the jobs that this ended."""
    rows = [{"job_id": lease.job_id, "name": n, "data": data} for n, data in result.tables.items()]
    with database.write() as connection:
        _lock(connection, lease)
        connection.execute(insert(results), rows)
        return endings.end_fit(
            database,
            connection,
            catalog.require(connection, "fit", lease.job_id),
            "succeeded",
            warnings=result.warnings,
            converged=result.converged,
            stop_reason=result.stop_reason,
            version=VERSION,
        )


def fail(database: Database, lease: Lease, error: str) -> list[Job]:
    """Returns the jobs that this ended."""
    with database.write() as connection:
        _lock(connection, lease)
        fit = catalog.require(connection, "fit", lease.job_id)
        return endings.end_fit(database, connection, fit, "failed", error=error)


def release(database: Database, leases: Collection[Lease]) -> None:
    """Hand fits back, at the cost of no attempt."""
    free = {"lease_token": None, "lease_expires_at": None, "stage": "waiting", "eta_seconds": None}
    with database.write() as connection:
        for lease in leases:
            connection.execute(_UPDATE_HELD, free | {"job": lease.job_id, "token": lease.token})


def _lock(connection: Connection, lease: Lease) -> Row[Any]:
    held = select(jobs.c.rounds).where(_HELD).with_for_update(key_share=True)
    row = connection.execute(held, {"job": lease.job_id, "token": lease.token}).first()
    if row is None:
        raise LeaseLost
    return row


def _next(
    database: Database, connection: Connection, held: Collection[str], *, oldest: bool, lock: bool
) -> Row[Any] | None:
    query = (
        select(*(column for column in jobs.c if column.name not in ("model", "warnings")))
        .where(catalog.IS_UNFINISHED_FIT, catalog.is_unheld(database), jobs.c.id.not_in(held))
        .order_by(*([jobs.c.seq] if oldest else [jobs.c.level, jobs.c.seq.desc()]))
        .limit(1)
    )
    if lock:
        query = query.with_for_update(skip_locked=True, key_share=True)
    return connection.execute(query).first()
