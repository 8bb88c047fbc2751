"""What every Hushgrid process does first, and how its errors become an exit status."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from typing import NoReturn

from hushgrid.errors import InputError

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


@contextlib.contextmanager
def process(interrupted_status: int = EXIT_INTERRUPTED) -> Iterator[None]:
    # The matrices here are small: a BLAS thread pool costs more time and memory than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # As an exception, so that brokers and unfinished files are cleaned up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}")
    except (KeyboardInterrupt, ImportError, RuntimeError) as error:
        # A library that is interrupted while it loads reports that as a failure of its own.
        causes = error, error.__cause__, error.__context__
        if not any(isinstance(each, KeyboardInterrupt) for each in causes):
            raise
        sys.exit(interrupted_status)


def _fail(message: str) -> NoReturn:
    print(f"hushgrid: {message}", file=sys.stderr)
    sys.exit(EXIT_BAD_INPUT)
