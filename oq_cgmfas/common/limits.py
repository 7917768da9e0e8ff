"""Size limits, checked before memory is allocated. docs/formats.md lists them."""

from .errors import InputError

MODEL_BYTES = 512 * 2**20  # on disk, and again unpacked
TABLE_BYTES = 2**30  # on disk, and again unpacked
TEXT_BYTES = 16 * 2**30  # likewise, of delimited text, which is read a line at a time
LINE_LENGTH = 2**24
TABLE_CELLS = 60_000_000  # in the columns that are read
GRID_SITES = 10_000_000
RESULT_VALUES = 500_000_000  # pairs x frequencies (x draws) held at once
FREQUENCIES = 5_000
BANDS = 64
FIELD_POINTS = 4_000  # stations, or events, of one model
RECORDS = 100_000
UPDATE_RECORDS = 2_000


def check(what: str, size: float, limit: int) -> None:
    if not size <= limit:
        raise InputError(f"{what}: {size:,.0f} is over the limit of {limit:,}")
