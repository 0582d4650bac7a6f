"""The containers of deploy/ as processes: their own commands and settings, unprivileged, on a read-only tree.

Only addresses, folders and secrets are replaced, so that everything is on loopback and in the test's folder.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from benchmarks.services import LOOPBACK, S3_KEYS, free_ports
from tests.servers import needed

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
AUTH = "user:password"
IMAGE = (DEPLOY / "Dockerfile").read_text()
_READ_ONLY = 'for tree in "$1" "$2"; do mount --bind -o ro "$tree" "$tree" || exit; done; shift 2; exec "$@"'


def confined(*command):
    """As the image's user, who can write neither to varcore nor to its libraries."""
    mounting = [needed("unshare"), "--user", "--map-root-user", "--mount"]
    if subprocess.run([*mounting, "true"], check=False).returncode:
        pytest.skip("user namespaces are switched off")
    user = ["unshare", "--user", f"--map-user={re.search('USER (.+)', IMAGE)[1]}"]
    return [*mounting, "sh", "-c", _READ_ONLY, "sh", ROOT, sys.prefix, *user, *command]


def compose():
    """Each service's command and environment."""
    given = {"PREFECT_AUTH": AUTH, "S3_ACCESS_KEY": S3_KEYS["AWS_ACCESS_KEY_ID"], "POSTGRES_PASSWORD": "a"}
    given |= {"S3_SECRET_KEY": S3_KEYS["AWS_SECRET_ACCESS_KEY"]}
    text = re.sub(r"\$\{(\w+):.(.*?)\}", lambda at: given.get(at[1], at[2]), (DEPLOY / "compose.yaml").read_text())
    return {
        name: (one.get("command"), one.get("environment", {})) for name, one in yaml.safe_load(text)["services"].items()
    }


def kubernetes():
    secrets = {"auth": AUTH, "database": "postgresql+asyncpg://database", "store": "s3://varcore/store"}
    bucket, found = S3_KEYS | {"AWS_ENDPOINT_URL": "http://objects:8333"}, {}
    for manifest in (one for path in DEPLOY.glob("kubernetes/*") for one in yaml.safe_load_all(path.read_text())):
        for one in manifest["spec"]["template"]["spec"]["containers"] if manifest["kind"] == "Deployment" else []:
            own = {
                each["name"]: each.get("value") or secrets[next(iter(each["valueFrom"].values()))["key"]]
                for each in one.get("env", [])
            }
            found[one["name"]] = one["args"], own | (bucket if "envFrom" in one else {})
    return found


class Stack:
    def __init__(self, services, folder, database, s3_port):
        self._services, self._folder, self._processes = services, folder, []
        self._prefect, dask = free_ports(2)
        self.url = f"http://127.0.0.1:{self._prefect}"
        self._replaced = {
            r"0\.0\.0\.0": "127.0.0.1",
            r"(prefect|127\.0\.0\.1):4200": self.url.removeprefix("http://"),
            "^8786$": str(dask),
            "scheduler:8786": f"127.0.0.1:{dask}",
            "objects:8333": f"127.0.0.1:{s3_port}",
            "^postgresql.*": database,
            "^/(inputs|run-file)": str(folder / "mounted"),
        }

    def start(self, name, **more):
        (command, environment), home = self._services[name], self._folder / name
        (home / "tmp").mkdir(parents=True, exist_ok=True)

        def local(text):
            for pattern, there in self._replaced.items():
                text = re.sub(pattern, there, text)
            return text.replace("/home/varcore", str(home))

        environment = dict(re.findall(r"(\w+)=(\S+)", IMAGE.partition("\nENV")[2])) | environment
        environment = {key: local(value) for key, value in environment.items()} | more
        environment |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "TMPDIR": str(home / "tmp")}
        flags = {"dask": LOOPBACK, "prefect": ["--port", str(self._prefect)]}.get(command[0], [])
        with (self._folder / f"{name}.log").open("a") as log:
            options = {"env": environment, "cwd": home, "stdout": log, "stderr": log, "start_new_session": True}
            self._processes.append(subprocess.Popen(confined(*map(local, command), *flags), **options))
        return self._processes[-1]

    def close(self):
        for process in self._processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
