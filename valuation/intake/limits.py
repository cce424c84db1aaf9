"""The most that a source may hold. Each is well above real use, and is refused at once."""

from valuation.errors import InputError

MAX_FILE_BYTES = 8 * 2**30
MAX_DOCUMENT_BYTES = 32 * 2**20
MAX_KEY_PARTS = 32
MAX_DIGITS = 100
MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_CELLS = 50_000_000
MAX_ROWS = 50_000_000
MAX_TABLE_ROWS = 5_000_000
MAX_COLUMNS = 500
MAX_LINE_CHARACTERS = 1_000_000
MAX_CODES = 10_000
MAX_FORMS = 500_000
MAX_REJECTS = 1_000_000


def check_limit(size: int, limit: int, what: str, file: str, remedy: str) -> None:
    """Refuse a source that holds more than `limit` of `what`."""
    if size > limit:
        raise InputError.of(f"it holds more than the limit of {limit:,} {what}", remedy, file=file)
