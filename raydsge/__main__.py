"""The command line. It imports nothing heavy until it knows that there is work to do."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

from raydsge.errors import UserError
from raydsge.memory import out_of_memory
from raydsge.runtime.config.usage import help_text
from raydsge.runtime.environment import ONE_THREAD, importing, silence
from raydsge.runtime.stopping import INTERRUPTED, STOP
from raydsge.runtime.storage.files import StorageError
from raydsge.version import __version__

_OWNS_PROCESS = __name__ == "__main__"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. Settings are written name=value. See --help.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    STOP.output = None
    try:
        return _run(arguments)
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"Error: {out_of_memory(error)} {STOP.how_to_resume}", file=sys.stderr)
        return 1
    except StorageError as error:
        print(f"Error: {error} {STOP.how_to_resume}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        STOP.say_farewell()
        return INTERRUPTED


def _run(arguments: Sequence[str] | None) -> int:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")  # Hydra's flag; a comma sweeps without it.
    parser.add_argument("-cd", "--config-dir", type=Path, action="append", default=[])
    parser.add_argument("--port", type=int)
    options = parser.parse_intermixed_args(arguments)
    if options.help or options.version:
        print(help_text(options.config_dir) if options.help else __version__)
        return 0

    if options.words[:1] == ["ui"]:
        from raydsge.runtime.config.grid import expand
        from raydsge.runtime.tracking.store import store_uri
        from raydsge.runtime.tracking.ui import serve_ui

        settings = expand(options.words[1:], options.config_dir).cells[0].settings
        serve_ui(store_uri(settings.tracking.uri), options.port)
        return 0
    return _experiment(options.words, options.config_dir)


def _experiment(words: list[str], config_dirs: list[Path]) -> int:
    from raydsge.runtime.tracking.disks import in_batch_job
    from raydsge.runtime.tracking.process import head_start

    quickly = importing if _OWNS_PROCESS else nullcontext
    # A batch job may well leave MLflow alone, and has no idle core.
    with head_start() if _OWNS_PROCESS and not in_batch_job() else nullcontext():
        with quickly():
            from raydsge.runtime.config.grid import expand
        grid = expand(words, config_dirs)
        with quickly():
            from raydsge.runtime.sweep import run_sweep
        return run_sweep(grid)


if __name__ == "__main__":
    silence()
    os.environ.update(ONE_THREAD)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Windows writes to a file in a code page with no Greek.
    STOP.listen()
    STOP.leave(main())
