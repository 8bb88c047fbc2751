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
def process() -> Iterator[None]:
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
    except (ImportError, RuntimeError) as error:
        # A library that is interrupted while it loads reports that as a failure of its own.
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        sys.exit(EXIT_INTERRUPTED)


def _fail(message: str) -> NoReturn:
    print(f"hushgrid: {message}", file=sys.stderr)
    sys.exit(EXIT_BAD_INPUT)
