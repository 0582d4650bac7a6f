"""Real servers on loopback, and a proxy that makes one fail. The soak and the tests share them."""

import http.client
import os
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HOST = "127.0.0.1"
LOOPBACK = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]  # for Dask
S3_KEYS = {
    "AWS_ACCESS_KEY_ID": "dummy-key",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-0123456789",
    "AWS_REGION": "us-east-1",
}


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def program(name: str) -> str | None:
    """On the PATH, or where Debian keeps PostgreSQL."""
    return shutil.which(name) or next(map(str, sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))[::-1]), None)


@contextmanager
def running(command: list[object], port: int, log: Path, environment: dict[str, str]) -> Iterator[subprocess.Popen]:
    """Once it listens."""
    with log.open("w") as out:
        process = subprocess.Popen(
            list(map(str, command)), env=os.environ | environment, stdout=out, stderr=out, cwd=log.parent
        )
    try:
        for _ in range(1200):
            with suppress(OSError), socket.create_connection((HOST, port)):
                break
            assert process.poll() is None, log.read_text()
            time.sleep(0.1)
        yield process
    finally:
        process.send_signal(3 if "postgres" in log.name else 9)  # PostgreSQL must end its own children
        process.wait()


@contextmanager
def seaweedfs(
    folder: Path, command: Sequence[str] = ("server", "-s3", "-volume.max=200", "-master.volumeSizeLimitMB=64")
) -> Iterator[int]:
    """The port of its S3 gateway. A bucket is made by its first object."""
    ports = dict(
        zip(
            [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")],
            free_ports(8),
            strict=True,
        )
    )
    flags = {"dir": folder, "ip": HOST, "ip.bind": HOST, "s3.ip.bind": HOST, "s3.port.iceberg": 0, **ports}
    flags |= {f"{part}.localSocket": f"{part}.sock" for part in ("s3", "filer")}
    command = [word for word in command if word[1:].partition("=")[0] not in flags]
    words = [program("weed"), *command, *(f"-{name}={value}" for name, value in flags.items())]
    with running(words, ports["s3.port"], folder / "seaweedfs.log", S3_KEYS):
        yield ports["s3.port"]


@contextmanager
def postgresql(folder: Path) -> Iterator[str]:
    """The URL of an empty database."""
    (port,), unprivileged = free_ports(1), ["unshare", "--user", "--map-user=65534"] * (os.geteuid() == 0)
    making = [
        *unprivileged,
        program("initdb"),
        "--no-sync",
        "--auth=trust",
        "--username=prefect",
        "--encoding=UTF8",
        folder / "data",
    ]
    subprocess.run(making, check=True, capture_output=True)
    command = [*unprivileged, program("postgres"), "-D", folder / "data", "-F", "-h", HOST, "-p", port, "-k", ""]
    with running(command, port, folder / "postgres.log", {}):
        time.sleep(1)
        yield f"postgresql+asyncpg://prefect@{HOST}:{port}/postgres"


class Proxy(ThreadingHTTPServer):
    """In front of an S3 server. For each request, `fault` may wait, and says what to do in place of answering.

    That is None, "drop" (the connection), "cut" (the reply, halfway), or a status and code such as "503 SlowDown".
    """

    request_queue_size = 128

    def __init__(self, target: int) -> None:
        super().__init__((HOST, 0), _Relay)
        self.target, self.faults, self.endpoint = target, 0, f"http://{HOST}:{self.server_port}"
        self.fault: Callable[[], str | None] = lambda: None
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients are killed on purpose."""


class _Relay(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm, wbufsize = "HTTP/1.1", True, -1
    server: Proxy

    def setup(self) -> None:
        super().setup()
        self._onward = http.client.HTTPConnection(HOST, self.server.target, timeout=60)

    def finish(self) -> None:
        self._onward.close()
        super().finish()

    def _relay(self) -> None:
        sent, fault = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.fault()
        self.server.faults += bool(fault)
        self.close_connection = fault in ("drop", "cut")
        if fault == "drop":
            return
        if fault and fault != "cut":
            body = (
                f"<?xml version='1.0'?>\n<Error><Code>{fault[4:]}</Code><Message>On purpose.</Message></Error>".encode()
            )
            status, headers = int(fault[:3]), {}
        else:
            self._onward.request(self.command, self.path, sent, dict(self.headers))
            reply = self._onward.getresponse()
            status, headers, body = (
                reply.status,
                {name.title(): value for name, value in reply.getheaders()},
                reply.read(),
            )
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if name not in ("Transfer-Encoding", "Connection"):
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[: 0 if self.command == "HEAD" else len(body) // 2 if fault == "cut" else None])

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = _relay

    def log_message(self, *words: object) -> None:
        pass
