"""What every reply owes to HTTP, whatever its route."""

import asyncio

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epishift.service.api.problems import problem_response
from epishift.service.errors import Unavailable


class HttpManners:
    """HEAD works wherever GET does, no browser guesses a type, no cache serves stale state, and a
    request that a shutdown cuts short is told to come again."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = False

        async def send_with_defaults(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                headers.setdefault("Cache-Control", "no-cache")
            await send(message)

        if scope.get("method") == "HEAD":
            # The server keeps its own scope, and so still leaves the body out.
            scope = {**scope, "method": "GET"}
        try:
            await self._app(scope, receive, send_with_defaults)
        except asyncio.CancelledError:
            if started or scope["type"] != "http":
                raise
            stopping = Unavailable("The service is stopping. Try again.")
            await problem_response(stopping)(scope, receive, send_with_defaults)
