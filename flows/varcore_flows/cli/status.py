"""The command's exit status."""

from argparse import Namespace

from varcore_storage import Json

DONE, FAILED, BAD_INPUT, BREACHED, DOUBTED, INTERRUPTED = 0, 1, 2, 3, 4, 130


def status_of(parsed: Namespace, document: Json) -> int:
    """Of a command that has printed this document."""
    if any(row["status"] == "breach" for row in document.get("limits", [])):
        return BREACHED
    return DOUBTED if parsed.strict and not all(doubt["accepted"] for doubt in document["doubts"]) else DONE
