"""Prefect's temporary server, which must not outlive the process that started it, however that ends."""

import subprocess
import sys
from functools import cache
from typing import Any

# It waits for the end of a pipe, which comes when its parent's does. psutil notices a process id that is used again.
_WATCHDOG = """
import contextlib, psutil, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
with contextlib.suppress(psutil.Error):
    server = psutil.Process(int(sys.argv[1]))
    sys.stdin.read()
    server.kill()
"""
_watchdogs: list[subprocess.Popen[bytes]] = []


@cache
def tether_server() -> None:
    """Call it before the first client is made."""
    from prefect.settings import get_current_settings

    if get_current_settings().api.url:
        return
    from prefect.server.api.server import SubprocessASGIServer

    start = SubprocessASGIServer._run_uvicorn_command

    def tethered(server: SubprocessASGIServer) -> subprocess.Popen[Any]:
        process, quiet = start(server), subprocess.DEVNULL
        command = [sys.executable, "-P", "-c", _WATCHDOG, str(process.pid)]
        _watchdogs.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet))
        return process

    SubprocessASGIServer._run_uvicorn_command = tethered  # type: ignore[method-assign,assignment]
