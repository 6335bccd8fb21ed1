"""The `asfm` command. Each subcommand's module is loaded only when it runs, so the help comes up at once."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from asfm.cli.output import Exit, say, show_warning
from asfm.cli.parser import build_parser
from asfm.errors import AssumptionError, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if hasattr(sys.stdout, "reconfigure"):
        # A label, or γ, may be beyond the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            code = import_module(f"asfm.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
    except AssumptionError as error:
        return _fail(str(error), Exit.ASSUMPTION)
    except (InputError, ModuleNotFoundError) as error:
        return _fail(str(error), Exit.INPUT)
    except BrokenPipeError:
        # Python flushes standard output once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.SYSTEM
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), Exit.SYSTEM)
    except MemoryError:
        return _fail("out of memory. Use fewer clients or candidates", Exit.SYSTEM)
    except KeyboardInterrupt:
        return _fail("interrupted", Exit.INTERRUPTED)
    return code


def _fail(message: str, code: Exit) -> int:
    say(f"asfm: error: {message}")
    return code
