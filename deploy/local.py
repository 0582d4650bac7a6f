"""The services of compose.yaml as processes on loopback, for a machine without containers.

    python deploy/local.py RUN.toml --state DIR --cron "30 19 * * 1-5" --timezone Europe/London

Prefect keeps its database in SQLite instead of PostgreSQL. Object storage is moto (`pip install "moto[server]"`),
which forgets everything when it stops: this is for rehearsal. DIR/environment has what a shell needs to look at
the store, and DIR/*.log each service's output. Ctrl-C stops them all.
"""

import argparse
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

HOST = "127.0.0.1"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class Services:
    def __init__(self, state: Path, environment: dict[str, str], exits: ExitStack) -> None:
        self._state, self._environment, self._exits = state, os.environ | environment, exits
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, module: str, *arguments: object) -> None:
        command = [sys.executable, "-m", module, *map(str, arguments)]
        with (self._state / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=self._state, env=self._environment, stdout=log, stderr=log, start_new_session=True
            )
        self._processes[name] = process
        self._exits.callback(self._stop, process)

    @staticmethod
    def _stop(process: subprocess.Popen[bytes]) -> None:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(3)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def check(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                raise SystemExit(f"{name} has stopped. See {self._state / name}.log.")

    def ask(self, url: str, method: str = "GET") -> None:
        """Wait until a service answers this request."""
        for _ in range(1000):
            self.check()
            with suppress(OSError), _DIRECT.open(urllib.request.Request(url, method=method), timeout=5):
                return
            time.sleep(0.3)
        raise SystemExit(f"Nothing answers at {url}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run_file", type=Path)
    parser.add_argument("--state", type=Path, required=True)
    parser.add_argument("--cron", default="30 19 * * 1-5")
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--workers", type=int, default=2)
    parsed = parser.parse_args()
    state, (prefect, objects, dask) = parsed.state.resolve(), (free_port() for _ in range(3))
    password, scheduler = f"varcore:{secrets.token_hex(16)}", f"tcp://{HOST}:{dask}"
    shared = {
        "DO_NOT_TRACK": "1",
        "PREFECT_API_URL": f"http://{HOST}:{prefect}/api",
        "PREFECT_API_AUTH_STRING": password,
        "AWS_ENDPOINT_URL": f"http://{HOST}:{objects}",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": secrets.token_hex(10),
        "AWS_SECRET_ACCESS_KEY": secrets.token_hex(20),
        "VARCORE_STORE": "s3://varcore/store",
    }
    own = {
        "PREFECT_HOME": str(state / "prefect"),
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "ui"),
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }
    state.mkdir(parents=True, exist_ok=True)
    (state / "environment").touch(0o600)
    (state / "environment").write_text("".join(f"export {name}={value}\n" for name, value in shared.items()))

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as exits:
        services, loopback = (
            Services(state, shared | own, exits),
            ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"],
        )
        services.start("prefect", "prefect", "server", "start", "--host", HOST, "--port", prefect)
        services.start("objects", "moto.server", "--host", HOST, "--port", objects)
        services.start("scheduler", "dask", "scheduler", "--port", dask, *loopback)
        services.start(
            "workers",
            "dask",
            "worker",
            scheduler,
            "--nworkers",
            parsed.workers,
            "--nthreads",
            1,
            "--memory-limit",
            "3GiB",
            *loopback,
        )
        services.ask(f"{shared['AWS_ENDPOINT_URL']}/varcore", "PUT")
        services.ask(f"{shared['PREFECT_API_URL']}/health")
        timing = ["--cron", parsed.cron, "--timezone", parsed.timezone]
        services.start(
            "nightly", "varcore_flows", "serve", parsed.run_file.resolve(), *timing, "--scheduler", scheduler
        )
        print(f"Prefect is at http://{HOST}:{prefect}. For `varcore runs`: . {state / 'environment'}", flush=True)
        while True:
            services.check()
            time.sleep(1)


if __name__ == "__main__":
    main()
