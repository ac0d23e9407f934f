"""Spawned worker processes, each replaced when it dies or hangs.

A ProcessPoolExecutor would not do: one death fails every call in it, and it cannot end a call.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from epishift.service.jobs.dispatch import Dispatcher
from epishift.service.worker import process, spawning, steps
from epishift.service.worker.calls import WorkerLost, read_reply, request

log = logging.getLogger(__name__)

# Compiling takes about a minute; a worker that takes this long has hung.
START_SECONDS = 900
LONGEST_PAUSE_SECONDS = 30


class LocalPool:
    def __init__(self, size: int, dispatcher: Dispatcher) -> None:
        self._size = size
        self._dispatcher = dispatcher
        self._compiling = asyncio.Lock()
        self._compiled = False
        self._trouble: str | None = None

    @property
    def obstacle(self) -> str | None:
        if self._dispatcher.workers:
            return None
        return self._trouble or "The workers are starting; the first start compiles the sampler."

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for _ in range(self._size):
                group.create_task(self._keep_a_worker())

    async def _keep_a_worker(self) -> None:
        failed_starts = 0
        while True:
            failed_starts += 1
            try:
                async with _spawn() as worker:
                    await asyncio.wait_for(self._prepare(worker), START_SECONDS)
                    failed_starts, self._trouble = 0, None
                    log.info("worker ready", extra={"pid": worker.pid})
                    await self._dispatcher.serve(worker)
            except Exception as error:
                reason = str(error) or repr(error)
                if not failed_starts:
                    log.warning("replacing a worker", extra={"pid": worker.pid, "reason": reason})
                    continue
                log.error("a worker could not start", extra={"reason": reason})
                self._trouble = "A worker could not start; the service's log says why."
                await asyncio.sleep(min(0.1 * 2 ** min(failed_starts, 10), LONGEST_PAUSE_SECONDS))

    async def _prepare(self, worker: "_Process") -> None:
        read_reply(await worker.call(request(steps.load)))
        # One worker compiles; the others then load what it has cached.
        async with self._compiling:
            if not self._compiled:
                read_reply(await worker.call(request(steps.warm)))
                self._compiled = True
                return
        read_reply(await worker.call(request(steps.warm)))


class _Process:
    def __init__(
        self, pid: int | None, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.pid = pid
        self._writer = writer
        self._replies: asyncio.Queue[bytes | None] = asyncio.Queue()
        # Reading all the time notices a death between calls too, which is then no job's fault.
        self.gone: asyncio.Future[None] = asyncio.create_task(self._read(reader))

    async def call(self, request: bytes) -> bytes:
        self._writer.write(process.HEADER.pack(len(request)) + request)
        reply = await self._replies.get()
        if reply is None:
            raise WorkerLost("died")
        return reply

    async def _read(self, reader: asyncio.StreamReader) -> None:
        with suppress(EOFError, OSError):
            while True:
                (size,) = process.HEADER.unpack(await reader.readexactly(process.HEADER.size))
                self._replies.put_nowait(await reader.readexactly(size))
        self._replies.put_nowait(None)


@asynccontextmanager
async def _spawn() -> AsyncIterator[_Process]:
    child, channel = spawning.take()  # from the loop's own thread, which outlives it
    try:
        reader, writer = await asyncio.open_connection(sock=channel, limit=1 << 22)
        try:
            yield _Process(child.pid, reader, writer)
        finally:
            writer.transport.abort()
    finally:
        child.kill()  # it holds nothing worth saving
        await asyncio.to_thread(child.join, 5)
