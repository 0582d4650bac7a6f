"""The `varcore` command. Nothing heavy is imported until the arguments and the run file have been checked."""

import os
import sys
import traceback
from argparse import ArgumentParser
from collections.abc import Sequence

from varcore.errors import InputError
from varcore.version import __version__
from varcore_flows.cli import (
    backtest,
    check,
    compare,
    example,
    explain,
    fit,
    history,
    init,
    prune,
    report,
    resume,
    run,
    runs,
    serve,
    show,
    stress,
    verify,
    whatif,
)
from varcore_flows.cli.asking import as_flags, names_positions
from varcore_flows.cli.status import BAD_INPUT, DONE, FAILED, INTERRUPTED
from varcore_flows.execution.allocator import keep_freed_memory

# Each is named as its command, and has `PURPOSE`, `add_arguments(parser)` and `main(parsed)`.
COMMANDS = (
    run,
    init,
    example,
    runs,
    show,
    check,
    backtest,
    compare,
    history,
    explain,
    whatif,
    stress,
    report,
    serve,
    verify,
    prune,
    fit,
    resume,
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="varcore",
        description="Value-at-Risk and Average VaR for every book of a portfolio.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input, 3 a limit is breached, 4 a doubt under --strict.",
    )
    parser.add_argument("--version", action="version", version=f"varcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in COMMANDS:
        name, sentence = module.__name__.rpartition(".")[2], f"{module.PURPOSE[0].upper()}{module.PURPOSE[1:]}."
        command = commands.add_parser(name, help=module.PURPOSE, description=sentence, allow_abbrev=False)
        command.set_defaults(main=module.main)
        module.add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    parsed = build_parser().parse_args(arguments)
    keep_freed_memory()
    try:
        status = parsed.main(parsed)
        sys.stdout.flush()
    except InputError as error:
        if error.keys and hasattr(parsed, "alias") and names_positions(parsed):
            error.add_note(f"\n{as_flags(error)}")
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
