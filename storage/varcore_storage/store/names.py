"""The names that a store gives its objects. Anything else under its location is somebody else's, and stays."""

import re

STAMP = "varcore.json"
FOLDERS = ("data", "tasks", "runs", "leases")
STAGES = ("ingest", "price", "fit", "project", "invert", "simulate", "aggregate")

_DIGEST = "[0-9a-f]{32}"
MARKER = re.compile(rf"data/{_DIGEST}\.json")
ARRAY = re.compile(rf"data/{_DIGEST}\.zarr/(zarr\.json|[^/]+/(zarr\.json|c(\.\d+)+))")
RECEIPT = re.compile(rf"tasks/({'|'.join(STAGES)})/{_DIGEST}\.json")
RECORD = re.compile(r"runs/\d{4}-\d\d-\d\d-[0-9a-f]{6}\.json")
MEMO = re.compile(r"runs/\d{4}-\d\d-\d\d-[0-9a-f]{6}\.memo\.json")
LEASE = re.compile(r"leases/(run|prune)/[0-9a-f]{16}\.json")


def is_ours(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (MARKER, ARRAY, RECEIPT, RECORD, MEMO, LEASE))


def digest_in(name: str) -> str:
    """The dataset that a marker or an array's object belongs to."""
    return name.split("/")[1].partition(".")[0]
