"""What can become of a row. Every line of a file ends up counted under one of these."""

from enum import IntEnum


class Status(IntEnum):
    DATA = 0
    # Lines that hold no data
    BLANK = 1
    COMMENT = 2
    HEADING = 3
    REPEATED_HEADER = 4
    FILTERED = 5
    # Rows that are data or not, depending on the rest of the file
    STARTS_WITH_HASH = 6
    MAYBE_COUNTS = 7
    MAYBE_TOTAL = 8
    # A row of totals, once that is settled
    TOTAL = 9
    # Malformed rows, nearly all of which --skip-bad-rows goes past
    WRONG_WIDTH = 10
    OPEN_QUOTE = 11
    TEXT_AFTER_QUOTE = 12
    UNDECODABLE = 13
    NOT_TEXT = 14
    NOT_JSON = 15
    MISSING = 16
    ROUNDED_ID = 17
    FRACTIONAL_ID = 18
    BROKEN_ID = 19
    NOT_A_NUMBER = 20
    NEGATIVE = 21
    # Faults of the whole file
    TOO_LONG = 30
    OTHER_HEADER = 31
    AMBIGUOUS_NUMBER = 32
    MIXED_UNITS = 33

    @property
    def is_fault(self) -> bool:
        return self >= Status.WRONG_WIDTH

    @property
    def can_be_skipped(self) -> bool:
        # In the wrong encoding, every row with an accent would be lost.
        return self < Status.TOO_LONG and self != Status.UNDECODABLE
