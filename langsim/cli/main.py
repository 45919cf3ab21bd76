"""The `langsim` command: its exit statuses, and where warnings and progress go."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from langsim import compiling, progress
from langsim.cli.commands import build_parser
from langsim.cli.flags import WrongCall
from langsim.diagnostics import Diagnostic, LangsimWarning
from langsim.report import terminal

INTERRUPTED = 130


def start() -> int:
    """`main` in a process of its own, where the collector need not go over what imports made."""
    gc.freeze()
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _on_standard_error():
            arguments = build_parser().parse_args(argv)
            status: int = arguments.handler(arguments)
            return status
    except Diagnostic as error:
        terminal.tell(str(error))
        return 2 if isinstance(error, WrongCall) else 1
    except MemoryError:
        terminal.tell("error: out of memory")
        return 1
    except KeyboardInterrupt:
        terminal.tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has what it wanted, as with `| head`. Python would complain as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


@contextmanager
def _on_standard_error() -> Iterator[None]:
    def show_warning(message: Warning | str, *where: object, **more: object) -> None:
        terminal.tell(f"warning: {message}")

    compiling.announce_with(terminal.tell)
    watcher = terminal.progress_bar if sys.stderr.isatty() else None
    with warnings.catch_warnings(), progress.watching(watcher):
        warnings.simplefilter("always", LangsimWarning)
        warnings.showwarning = show_warning
        yield
