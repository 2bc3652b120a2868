"""Listening on this machine's own address."""

from __future__ import annotations

import contextlib
import socket
from collections.abc import Iterator
from pathlib import Path

import uvicorn

from grand.app.server import HOST, Page
from grand.model.errors import InputError


class Server(uvicorn.Server):
    """Its socket is open from the start, so a browser may be sent to `address` before `run` is called."""

    def __init__(self, page: Page, listener: socket.socket) -> None:
        super().__init__(uvicorn.Config(page.application, log_level="error", lifespan="off", ws="none"))
        self.page, self.listener, self.address = page, listener, f"http://{HOST}:{listener.getsockname()[1]}/"

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        super().run([self.listener])

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.page.jobs.stop_all()
        await super().shutdown(sockets)


@contextlib.contextmanager
def listening(port: int, file: Path | None = None) -> Iterator[Server]:
    """Port 0 is any that is free."""
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        why = getattr(error, "strerror", None) or "there is no such port"
        raise InputError(f"Cannot listen on port {port}: {why}. Give another --port, or none.") from None
    # Without this, a small answer waits some 40 ms for the browser to acknowledge its heading.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener, contextlib.closing(Page(listener.getsockname()[1], file)) as page:
        yield Server(page, listener)
