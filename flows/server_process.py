"""A Prefect server on loopback that stops when its standard input closes.

The command that starts it holds the other end, so not even `kill -9` leaves a server behind.
"""

import os
import socket
import sys
from pathlib import Path
from threading import Thread

import uvicorn
from filelock import FileLock
from prefect.server.api.server import create_app
from prefect.settings import Settings

from valuation.flows.server import LOOPBACK, START_SECONDS


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Take turns: two servers that build Prefect's database at the same time spoil it."""
        with FileLock(Settings().home / "valuation-server.lock", timeout=START_SECONDS):
            await super().startup(sockets)


def serve_until_released(port: int, temporary: bool) -> None:
    """Serve the API. A `temporary` server records runs, and starts none."""
    app = create_app(ephemeral=temporary, final=True)
    config = uvicorn.Config(
        app, host=LOOPBACK, port=port, log_level="warning", timeout_graceful_shutdown=2
    )
    server = _Server(config)

    # On Windows a library that loads looks at standard input, and hangs while that is being read.
    lifeline = os.dup(sys.stdin.fileno())
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())

    def stop_when_released() -> None:
        os.read(lifeline, 1)
        server.should_exit = True

    Thread(target=stop_when_released, daemon=True).start()
    server.run()


if __name__ == "__main__":
    serve_until_released(int(sys.argv[1]), "--temporary" in sys.argv)
    # Everything is committed by now, and the command should not wait for the interpreter's tidying.
    os._exit(0)
