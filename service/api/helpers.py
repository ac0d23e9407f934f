"""Processes for work that would hold the server's interpreter lock: reading files, drawing figures.

Each process has its own executor, so one that dies or overruns takes only its own call with it.
"""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import ParamSpec, TypeVar

from epishift.service.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")

CALL_SECONDS = 300
QUEUE_SECONDS = 60
IDLE_SECONDS = 600

log = logging.getLogger(__name__)


def _exit_when_closed(lifeline: Connection) -> None:
    # Ctrl-C reaches the whole process group, but it is the server that decides when this ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


class _Helper:
    """One process. It ends when its lifeline closes, which the server's death also brings about."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._far_end, self._lifeline = context.Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(
            1, context, initializer=_exit_when_closed, initargs=(self._far_end,)
        )
        self.retirement: asyncio.TimerHandle | None = None

    def end(self) -> None:
        self._lifeline.close()
        self._far_end.close()
        self.executor.shutdown(wait=False, cancel_futures=True)


class HelperPool:
    """Up to `size` processes, started when needed and ended when long idle."""

    def __init__(self, size: int) -> None:
        self._turns = asyncio.Semaphore(size)
        self._idle: list[_Helper] = []

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Call a pure, module-level function in a helper. If the helper dies, try once more."""
        try:
            await asyncio.wait_for(self._turns.acquire(), QUEUE_SECONDS)
        except TimeoutError:
            raise Unavailable("The server is busy with other requests. Try again.") from None
        try:
            for helper in self._idle_then_new():
                try:
                    return await self._call(helper, function, *args, **kwargs)
                except BrokenProcessPool:
                    log.warning("a helper process died")
        finally:
            self._turns.release()
        raise Unavailable(
            "The process working on this request died twice, perhaps for want of memory. "
            "Try again, or with less data."
        )

    def close(self) -> None:
        while self._idle:
            self._take_idle().end()

    def _idle_then_new(self) -> Iterator[_Helper]:
        yield self._take_idle() if self._idle else _Helper()
        yield _Helper()

    async def _call(
        self, helper: _Helper, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        reusable = False
        try:
            call = asyncio.wrap_future(helper.executor.submit(function, *args, **kwargs))
            call.add_done_callback(lambda call: call.cancelled() or call.exception())
            await asyncio.wait([call], timeout=CALL_SECONDS)
            if not call.done():
                raise Unavailable(
                    f"This request was given up after {CALL_SECONDS:g} seconds. "
                    "Try again, or with less data."
                )
            reusable = not isinstance(call.exception(), BrokenProcessPool)
            return call.result()
        finally:
            if reusable:
                self._keep(helper)
            else:
                helper.end()

    def _keep(self, helper: _Helper) -> None:
        def retire() -> None:
            self._idle.remove(helper)
            helper.end()

        helper.retirement = asyncio.get_running_loop().call_later(IDLE_SECONDS, retire)
        self._idle.append(helper)

    def _take_idle(self) -> _Helper:
        # The one used last is the warmest.
        helper = self._idle.pop()
        if helper.retirement:
            helper.retirement.cancel()
        return helper
