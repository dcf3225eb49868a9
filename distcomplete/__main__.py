"""The command as a process of its own."""

import gc
import io
import sys

from distcomplete.cli import main


def program() -> None:
    # Searching the many objects of Numba and Dask for cycles, as they are imported and again at
    # the exit, would take a fifth of a short fit's time.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may have no λ.
        sys.stdout.reconfigure(errors="replace")
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    program()
