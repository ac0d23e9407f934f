"""Starts worker processes. On Linux each dies with the thread that started it."""

import multiprocessing
import socket
from multiprocessing.process import BaseProcess

from epishift.service.worker import process

_started_early: list[tuple[BaseProcess, socket.socket]] = []


def start_early(count: int) -> None:
    """Let workers load the sampler while the server is still importing its own libraries."""
    _started_early.extend(_start() for _ in range(count))


def take() -> tuple[BaseProcess, socket.socket]:
    """A worker, and this end of its channel."""
    return _started_early.pop() if _started_early else _start()


def _start() -> tuple[BaseProcess, socket.socket]:
    ours, theirs = socket.socketpair()
    context = multiprocessing.get_context("spawn")
    child = context.Process(target=process.main, args=(theirs,), daemon=True)
    with theirs:
        child.start()
    return child, ours
