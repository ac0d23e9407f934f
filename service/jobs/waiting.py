"""Wakes the requests that wait for a job to end."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


class Waiters:
    """Waiters live on any event loop, and are woken from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wakers: dict[str, set[Callable[[], object]]] = defaultdict(set)

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        woken = asyncio.Event()
        waker = partial(asyncio.get_running_loop().call_soon_threadsafe, woken.set)
        with self._lock:
            self._wakers[job_id].add(waker)
        try:
            yield woken
        finally:
            with self._lock:
                self._wakers[job_id].remove(waker)
                if not self._wakers[job_id]:
                    del self._wakers[job_id]

    def wake(self, job_id: str) -> None:
        with self._lock:
            for waker in self._wakers.get(job_id, ()):
                waker()
