"""The `gpucs` command. Nothing heavy is imported until a command runs, so that `--help` answers at once."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import gpucs
from gpucs.cli import check, compare, locate, run, sweep
from gpucs.errors import AmbiguityWarning, FilesInUse, InputError, StaleFilesWarning, is_out_of_memory

COMMANDS = {"run": run, "sweep": sweep, "compare": compare, "locate": locate, "check": check}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpucs", description="Batched cuckoo search: optimize, sweep, compare, locate centers.")
    parser.add_argument("--version", action="version", version=f"gpucs {gpucs.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").partition(": ")[2].rstrip(".")
        command = commands.add_parser(name, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.add_argument("--out", metavar="DIR", help="write tables and pictures to this folder")
    return parser


def _execute(arguments: argparse.Namespace) -> int:
    """Warnings are shown as they come. Files that could not be replaced are an error, once the answer is printed."""
    stale_files = []

    def show_warning(message: Warning | str, category: type[Warning], *details: Any, **named: Any) -> None:
        if category is StaleFilesWarning:
            stale_files.append(str(message))
        else:
            is_note = issubclass(category, gpucs.Notice) and not issubclass(category, AmbiguityWarning)
            print(f"gpucs: {'note' if is_note else 'warning'}: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", StaleFilesWarning)
        warnings.showwarning = show_warning
        status = COMMANDS[arguments.command].execute(arguments)
    if stale_files:
        raise FilesInUse(*stale_files)
    if arguments.out and not arguments.json:
        print(f"\nThe results are in {arguments.out}.")
    return int(status)


def _load_torch() -> None:
    """Importing torch makes a great many lasting objects, which the garbage collector would scan again and again."""
    if "torch" not in sys.modules:
        gc.disable()
        import torch  # noqa: F401

        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 2 is a mistake in the input, 1 a failure, and 130 an interruption."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters
    try:
        arguments = _parser().parse_args(argv)
        _load_torch()
        return _execute(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        print(f"gpucs: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError | FilesInUse) else 1
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        print("gpucs: error: Memory ran out. Lower the population or the runs.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("gpucs: interrupted. Whatever is stored under --out is kept.", file=sys.stderr)
        return 130
