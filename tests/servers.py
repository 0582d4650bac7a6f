import os
import subprocess
import sys
import threading
import urllib.request
import uuid

import obstore
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from benchmarks.services import LOOPBACK, S3_KEYS, Proxy, free_ports, program, seaweedfs
from tests import markets
from varcore_storage.s3 import open_bucket

KEYS = {
    "methods": ["normal", "student-t", "monte-carlo", "garch-historical"],
    "method": {"monte-carlo": {"paths": 5000}},
    "execution": {"chunk_size": 8},
    "covariance": {"estimator": "factor", "drivers": 2},
}
BARE_SCHEDULER = """
import sys
sys.modules.update(varcore=None, varcore_flows=None, varcore_storage=None)
from distributed.cli.dask_scheduler import main
main()
"""
SECRET = S3_KEYS["AWS_SECRET_ACCESS_KEY"]


@pytest.fixture
def undisturbed(desk):
    """The numbers of a run that nothing happens to. Its run file stays in place."""
    prices = markets.random_prices(16)
    desk.give(prices=prices, positions=markets.random_positions(prices))
    return pytest.approx(desk.run("--store", "undisturbed", **KEYS).numbers, rel=1e-10)


@pytest.fixture
def spawn():
    """Starts Python processes, and ends them after the test."""
    processes = []

    def start(*arguments, environment=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        processes.append(
            subprocess.Popen([sys.executable, *map(str, arguments)], env=os.environ | (environment or {}), **options)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def dask(spawn, tmp_path_factory):
    """A scheduler, and a way to add workers, which live in an empty folder of their own."""

    class Dask:
        def __init__(self, protocol="tcp", environment=None):
            """The scheduler cannot import varcore."""
            port, self._options = (
                free_ports(1)[0],
                {"cwd": tmp_path_factory.mktemp("worker"), "stderr": subprocess.DEVNULL, "environment": environment},
            )
            self.address, self._protocol = f"{protocol}://127.0.0.1:{port}", ["--protocol", protocol]
            self.scheduler = spawn("-c", BARE_SCHEDULER, "--port", port, *LOOPBACK, *self._protocol, **self._options)

        def add_worker(self, preload="", *flags):
            """`preload` is Python that the worker runs first."""
            program = f"{preload}\nfrom distributed.cli.dask_worker import main\nmain()"
            return spawn(
                "-c",
                program,
                self.address,
                "--no-nanny",
                "--nthreads",
                1,
                *flags,
                *LOOPBACK,
                *self._protocol,
                **self._options,
            )

    return Dask


def needed(name):
    """A program that a machine may lack."""
    return program(name) or pytest.skip(f"`{name}` is not installed" + ", so S3 is moto" * (name == "weed"))


@pytest.fixture(scope="session")
def s3_port(tmp_path_factory):
    """Of SeaweedFS, or else of moto."""
    if program("weed"):
        with seaweedfs(tmp_path_factory.mktemp("seaweedfs")) as port:
            yield port
        return
    server = make_server("127.0.0.1", 0, DomainDispatcherApplication(create_backend_app), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{server.port}/bucket", method="PUT")).close()
    yield server.port
    server.shutdown()


@pytest.fixture
def s3(monkeypatch, s3_port):
    """An empty place in a bucket, at `url`, behind a proxy whose `fault` may spoil a request."""
    proxy = Proxy(s3_port)
    proxy.url = f"s3://bucket/{uuid.uuid4().hex}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in (S3_KEYS | {"AWS_ENDPOINT_URL": proxy.endpoint}).items():
        monkeypatch.setenv(name, value)
    obstore.put(open_bucket("s3://bucket"), "made", b"by its first object")
    yield proxy
    proxy.shutdown()
    proxy.server_close()
