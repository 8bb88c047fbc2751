"""What every Hushgrid process does first, and how its errors become an exit status."""

import contextlib
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import NoReturn

from hushgrid.errors import InputError

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
IMPORT_PATIENCE_S = 3.0


@contextlib.contextmanager
def process(interrupted_status: int = EXIT_INTERRUPTED) -> Iterator[None]:
    # The matrices here are small: a BLAS thread pool costs more time and memory than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # As an exception, so that brokers and unfinished files are cleaned up as after Ctrl-C.
    interrupt = _Interrupt()
    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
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


class _Interrupt:
    """Raises KeyboardInterrupt, but waits for an import, since some libraries swallow it there."""

    _first_s: float | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._first_s = self._first_s or time.monotonic()
        files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
        importing = any(file.startswith("<frozen importlib") for file in files)
        if not importing or time.monotonic() > self._first_s + IMPORT_PATIENCE_S:
            raise KeyboardInterrupt
        again = threading.Timer(0.05, os.kill, (os.getpid(), number))
        again.daemon = True
        again.start()


def _fail(message: str) -> NoReturn:
    print(f"hushgrid: {message}", file=sys.stderr)
    sys.exit(EXIT_BAD_INPUT)
