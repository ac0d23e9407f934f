"""Processes for work that would hold the server's interpreter lock: reading files, drawing figures.

Each has a pipe to itself, so one that dies or overruns takes only its own call with it.
"""

import asyncio
import logging
import multiprocessing
import signal
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, ParamSpec, TypeVar, cast

from epishift.service.errors import Unavailable
from epishift.service.worker import process

P = ParamSpec("P")
T = TypeVar("T")
# What a call returned, or else what it raised.
Outcome = tuple[Any, Exception | None]

CALL_SECONDS = 300
QUEUE_SECONDS = 60
IDLE_SECONDS = 600

log = logging.getLogger(__name__)


def _answer_calls(pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group, but it is the server that decides when this ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    process.die_with_parent()
    with suppress(EOFError, ConnectionError, MemoryError):
        while True:
            pipe.send(_outcome(pipe.recv()))


def _outcome(call: Callable[[], object]) -> Outcome:
    try:
        return call(), None
    except MemoryError:
        raise
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback does not survive pickling
        return None, error


class _Helper:
    """Make it on the event loop's thread: on Linux it dies with the thread that started it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self.process = context.Process(target=_answer_calls, args=(far_end,), daemon=True)
        with far_end:
            self.process.start()
        self.retirement: asyncio.TimerHandle | None = None

    def exchange(self, call: Callable[[], object]) -> Outcome | None:
        """Blocks. None means that the process died."""
        try:
            self._pipe.send(call)
            return cast(Outcome, self._pipe.recv())
        except (EOFError, OSError):
            return None


class HelperPool:
    """Up to `size` processes, started when needed and ended when long idle."""

    def __init__(self, size: int) -> None:
        self._turns = asyncio.Semaphore(size)
        # Threads of its own, so that a long call takes none from other requests.
        self._threads = ThreadPoolExecutor(size, "helper")
        self._idle: list[_Helper] = []

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Call a pure, module-level function in a helper. If the helper dies, try once more."""
        try:
            async with asyncio.timeout(QUEUE_SECONDS):
                await self._turns.acquire()
        except TimeoutError:
            raise Unavailable("The server is busy with other requests. Try again.") from None
        try:
            for helper in self._idle_then_new():
                if outcome := await self._call(helper, partial(function, *args, **kwargs)):
                    value, error = outcome
                    if error:
                        raise error
                    return cast(T, value)
                log.warning("a helper process died")
        finally:
            self._turns.release()
        raise Unavailable(
            "The process working on this request died twice, perhaps for want of memory. "
            "Try again, or with less data."
        )

    def close(self) -> None:
        while self._idle:
            self._end(self._take_idle())

    def _idle_then_new(self) -> Iterator[_Helper]:
        try:
            yield self._take_idle() if self._idle else _Helper()
            yield _Helper()
        except OSError as error:
            raise Unavailable(f"The server cannot start a process: {error.strerror}.") from error

    async def _call(self, helper: _Helper, call: Callable[[], object]) -> Outcome | None:
        outcome = None
        try:
            async with asyncio.timeout(CALL_SECONDS):
                outcome = await asyncio.wrap_future(self._threads.submit(helper.exchange, call))
        except TimeoutError:
            raise Unavailable(
                f"This request was given up after {CALL_SECONDS:g} seconds. "
                "Try again, or with less data."
            ) from None
        finally:
            if outcome:
                self._keep(helper)
            else:
                self._end(helper)
        return outcome

    def _keep(self, helper: _Helper) -> None:
        def retire() -> None:
            self._idle.remove(helper)
            self._end(helper)

        helper.retirement = asyncio.get_running_loop().call_later(IDLE_SECONDS, retire)
        self._idle.append(helper)

    def _take_idle(self) -> _Helper:
        # The one used last is the warmest.
        helper = self._idle.pop()
        if helper.retirement:
            helper.retirement.cancel()
        return helper

    def _end(self, helper: _Helper) -> None:
        helper.process.kill()
        self._threads.submit(helper.process.join)
