import os
import subprocess
import sys
import threading
import urllib.request

import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from tests import markets
from tests.conftest import free_port

KEYS = {
    "methods": ["normal", "student-t", "monte-carlo"],
    "method": {"monte-carlo": {"paths": 5000}},
    "execution": {"chunk_size": 8},
    "covariance": {"estimator": "factor", "drivers": 2},
}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SECRET = "dummy-secret-0123456789"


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
            port, self._options = (
                free_port(),
                {"cwd": tmp_path_factory.mktemp("worker"), "stderr": subprocess.DEVNULL, "environment": environment},
            )
            self.address, self._protocol = f"{protocol}://127.0.0.1:{port}", ["--protocol", protocol]
            self.scheduler = spawn(
                "-m", "dask", "scheduler", "--port", port, *LOOPBACK, *self._protocol, **self._options
            )

        def add_worker(self, preload=""):
            """`preload` is Python that the worker runs first."""
            program = f"{preload}\nfrom distributed.cli.dask_worker import main\nmain()"
            return spawn(
                "-c", program, self.address, "--no-nanny", "--nthreads", 1, *LOOPBACK, *self._protocol, **self._options
            )

    return Dask


@pytest.fixture
def s3(monkeypatch, request):
    """A bucket on moto. Its `fault` may answer a request with an error status instead."""
    moto = DomainDispatcherApplication(create_backend_app)

    class Bucket:
        url, faults = f"s3://bucket-{free_port()}", 0

        def fault(self):
            return None

    def application(environ, respond):
        if status := bucket.fault():
            bucket.faults += 1
            respond(status, [("Content-Length", "0")])
            return [b""]
        return moto(environ, respond)

    bucket, server = Bucket(), make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.port}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "ENDPOINT_URL": endpoint,
        "REGION": "us-east-1",
        "ACCESS_KEY_ID": "dummy-key",
        "SECRET_ACCESS_KEY": SECRET,
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    urllib.request.urlopen(urllib.request.Request(endpoint + bucket.url[4:], method="PUT")).close()
    yield bucket
    server.shutdown()
