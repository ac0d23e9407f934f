"""A local worker process: it answers calls until its socket closes or its parent dies."""

import ctypes
import multiprocessing
import os
import signal
import socket
import struct
import sys
import threading
from contextlib import suppress
from importlib import import_module

from epishift.service.importing import lasting_objects
from epishift.service.worker.calls import answer

HEADER = struct.Struct("!Q")  # a message's length
# Enough for the server to answer promptly while every core is fitting.
NICENESS = 5
_PR_SET_PDEATHSIG = 1


def main(channel: socket.socket) -> None:
    # Ctrl-C reaches the whole process group, but it is the server that decides when this ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Ahead of the first call, which does the same and reports any error.
    with suppress(Exception), lasting_objects():
        import_module("epishift.service.worker.steps").load()
    with suppress(ConnectionError), channel.makefile("rb") as incoming:
        while header := incoming.read(HEADER.size):
            reply = answer(incoming.read(HEADER.unpack(header)[0]))
            channel.sendall(HEADER.pack(len(reply)) + reply)


def die_with_parent() -> None:
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a worker that is stuck in compiled code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
