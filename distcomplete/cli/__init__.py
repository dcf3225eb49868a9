"""The command line: parse, call the API, print. Heavy imports wait until a command runs."""

from __future__ import annotations

import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from distcomplete.cli.arguments import build_parser
from distcomplete.cli.flags import check_paths
from distcomplete.core.errors import ClusterError, DistcompleteWarning, InputError
from distcomplete.core.locations import redact
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.runtime.signals import catching_signals

FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 128


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        parsed = build_parser().parse_args(arguments)
        module, _, name = parsed.handler.partition(":")
        with warnings.catch_warnings(), _writing(parsed):
            warnings.simplefilter("always", DistcompleteWarning)
            warnings.showwarning = _show_warning
            check_paths(parsed)
            result = getattr(import_module(f"distcomplete.cli.{module}"), name)(parsed)
        print(json.dumps(result.facts, allow_nan=False) if parsed.json else result.text, flush=True)
    except AmbiguousInput as error:
        given = sys.argv[1:] if arguments is None else arguments
        return _fail(f"{error}:\n{error.commands(given)}", BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except (ClusterError, OSError) as error:
        return _fail(str(error), FAILURE)
    except MemoryError:
        return _fail("out of memory; workers with --memory-limit spill to disk", FAILURE)
    except KeyboardInterrupt as stop:
        print(str(stop) or "interrupted", file=sys.stderr)
        return INTERRUPTED + getattr(stop, "signal", 2)
    return result.status


@contextmanager
def _writing(arguments: Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if getattr(arguments, "out", None) or getattr(arguments, "report", None):
            stack.enter_context(catching_signals())  # SIGTERM too must remove a half-written file.
        if getattr(arguments, "escape_formulas", False):
            from distcomplete.store.outputs import escaping_formulas

            stack.enter_context(escaping_formulas())
        yield


def _fail(message: str, status: int) -> int:
    print(f"error: {redact(message)}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *details: Any, **named: Any) -> None:
    print(f"warning: {redact(str(message))}", file=sys.stderr)
