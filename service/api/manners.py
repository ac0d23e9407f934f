"""What every reply owes to HTTP, whatever its route."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class HttpManners:
    """HEAD works wherever GET does, no browser guesses a type, and no cache serves stale state."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_defaults(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                headers.setdefault("Cache-Control", "no-cache")
            await send(message)

        if scope.get("method") == "HEAD":
            # The server keeps its own scope, and so still leaves the body out.
            scope = {**scope, "method": "GET"}
        await self._app(scope, receive, send_with_defaults)
