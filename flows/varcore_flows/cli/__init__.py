"""The `varcore` command. Nothing heavy is imported until the arguments and the run file have been checked."""

import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from varcore.errors import InputError
from varcore_flows.allocator import keep_freed_memory
from varcore_flows.cli.arguments import build_parser

DONE, FAILED, BAD_INPUT, DOUBTED, INTERRUPTED = 0, 1, 2, 4, 130


def status_of(parsed: Namespace, document: Mapping[str, Any]) -> int:
    """Of a command that has printed this document."""
    return DOUBTED if parsed.strict and not all(doubt["accepted"] for doubt in document["doubts"]) else DONE


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    parsed = build_parser().parse_args(arguments)
    keep_freed_memory()
    module, function = parsed.handler.split(":")
    try:
        status = getattr(import_module(f"varcore_flows.cli.{module}"), function)(parsed)
        sys.stdout.flush()
    except InputError as error:
        print(error, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt as interruption:
        print("Interrupted.", *getattr(interruption, "__notes__", []), file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("VARCORE_TRACEBACK"):
            traceback.print_exc()
        ours = type(error).__module__.startswith("varcore")
        cause = str(error) if ours else f"{type(error).__name__}: {error} (VARCORE_TRACEBACK=1 shows where)"
        print(cause, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        return FAILED
    return status or DONE
