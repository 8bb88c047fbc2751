"""The largest input that is read. docs/data.md states the same figures."""

MAX_FILE_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_NESTING = 32
MAX_REGISTERS = 40
YEARS = range(1900, 2200)
