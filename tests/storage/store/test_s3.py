import json
import random
import time

import boto3
import obstore
import pytest
import xarray
import zarr
from obstore.store import from_url

from tests.servers import KEYS, SECRET, needed
from varcore_storage.s3 import configuration_fault, open_bucket
from varcore_storage.store.objects import Objects, StoreError

TROUBLES = ["500 InternalError", "503 SlowDown", "drop", "cut"]
BOTH_KEYS = "AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b"


@pytest.fixture
def small(desk):
    return desk.give(sensitivities="factor,delta\nA,100\n", covariance="factor,A\nA,1e-4\n").run(methods=["normal"])


@pytest.mark.slow
def test_a_store_and_inputs_on_s3_that_sometimes_fails(desk, undisturbed, s3):
    bucket, rng = open_bucket(s3.url), random.Random(0)
    for role in ("prices", "positions"):
        obstore.put(bucket, f"in/{role}.csv", (desk.folder / f"{role}.csv").read_bytes())
        desk.inputs[role] = f"{s3.url}/in/{role}.csv"
    s3.fault = lambda: rng.choice([*TROUBLES, *[None] * 60])
    output = desk.run("--store", f"{s3.url}/store", **KEYS)
    assert output.numbers == undisturbed and s3.faults > 10 and output["datasets"]["results"].startswith("s3://")
    s3.fault = lambda: None
    record = obstore.get(bucket, f"store/runs/{output['run_id']}.json").bytes().to_bytes().decode()
    assert SECRET not in record + json.dumps(output) and output["record"]["inputs"]["prices"]["sha256"] in record
    assert desk.json("prune", "--keep", 0, "--store", f"{s3.url}/store")["datasets"] > 0
    left = {name for name, _ in Objects(f"{s3.url}/store").listing("")}
    assert left == {f"runs/{output['run_id']}.memo.json", "varcore.json"}
    desk.inputs["prices"] += ".gone"
    assert "nothing at" in desk.refusal()


@pytest.mark.slow
def test_a_run_rides_out_a_minutes_outage(desk, undisturbed, s3):
    times = []

    def fault():
        times.append(time.monotonic())
        if len(times) > 200 and (elapsed := times[-1] - times[200]) < 61:
            return "drop" if elapsed < 30 else "503 SlowDown"

    s3.fault = fault
    assert desk.run("--store", s3.url, **KEYS).numbers == undisturbed and times[-1] - times[200] > 61


def test_s3s_own_code_is_in_the_message(s3, monkeypatch):
    monkeypatch.setenv("VARCORE_S3_WAIT_SECONDS", "0")
    for fault in ("503 SlowDown", "403 AccessDenied"):
        s3.fault = lambda fault=fault: fault
        with pytest.raises(StoreError, match=fault[4:]):
            Objects(s3.url).put("a", b"b")


def test_a_real_server_refuses_a_wrong_key(desk, small, s3, monkeypatch):
    needed("weed")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-the-secret")
    status, _, err = desk.type("run", desk.run_file, "--direct", "--store", s3.url)
    assert status == 1 and "SignatureDoesNotMatch" in err and "not-the-secret" not in err


def test_folders_as_a_console_marks_them(desk, small, s3):
    client = boto3.client("s3", endpoint_url=s3.endpoint)
    bucket, _, prefix = s3.url.removeprefix("s3://").partition("/")
    for folder in ("in", "in/old", "store", "store/data", "store/runs", "store/tasks/price"):
        client.put_object(Bucket=bucket, Key=f"{prefix}/{folder}/")
    obstore.put(open_bucket(s3.url), "in/a.csv", b"factor,delta\nA,100\n")
    desk.inputs["sensitivities"] = f"{s3.url}/in"
    store = "--store", f"{s3.url}/store"
    assert desk.run(*store, methods=["normal"]).numbers == small.numbers and desk.type("verify", *store)[0] == 0
    assert desk.json("prune", "--keep", 0, *store)["datasets"] > 0


def test_the_manuals_recipe_opens_a_dataset(desk, small, s3):
    location = desk.run("--store", s3.url, methods=["normal"])["datasets"]["results"]
    opened = xarray.open_zarr(zarr.storage.ObjectStore(from_url(location, client_options={"allow_http": True})))
    assert float(opened["var"].loc["total", "normal", 0.99]) == small.var()


@pytest.mark.parametrize(
    ("variables", "named"),
    {
        "": "AWS_ACCESS_KEY_ID",
        "AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=": "AWS_SECRET_ACCESS_KEY is not",
        "AWS_CONTAINER_CREDENTIALS_FULL_URI=a": "TOKEN_FILE is not",
        "AWS_WEB_IDENTITY_TOKEN_FILE=a": "AWS_ROLE_ARN is not",
        "AWS_SKIP_SIGNATURE=false": "credentials",
        "AWS_SKIP_SIGNATURE=perhaps": "true or false",
        "VARCORE_INSTANCE_CREDENTIALS=0": "credentials",
        f"{BOTH_KEYS} AWS_ENDPOINT_URL=127.0.0.1:8333": "a whole URL",
        f"{BOTH_KEYS} AWS_ENDPOINT=": "a whole URL",
        BOTH_KEYS: None,
        "AWS_CONTAINER_CREDENTIALS_FULL_URI=a AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=b": None,
        "AWS_WEB_IDENTITY_TOKEN_FILE=a AWS_ROLE_ARN=b": None,
        "AWS_SKIP_SIGNATURE=True": None,
        "VARCORE_INSTANCE_CREDENTIALS=1": None,
    }.items(),
)
def test_the_decision_to_make_any_request(variables, named):
    fault = configuration_fault(dict(pair.split("=") for pair in variables.split()))
    assert named in fault if named else fault is None


def test_credentials_are_never_taken_from_a_url_or_looked_for(desk, small, s3, monkeypatch):
    monkeypatch.setattr("varcore_storage.s3._bucket", lambda *arguments: pytest.fail("a client was made"))
    status, _, err = desk.type("run", desk.run_file, "--direct", "--store", f"s3://key:{SECRET}@bucket/store")
    assert status == 2 and SECRET not in err
    assert SECRET not in desk.refusal(inputs={**desk.inputs, "covariance": f"s3://key:{SECRET}@bucket/a.csv"})
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "needs credentials" in desk.type("runs", "--store", s3.url)[2]
