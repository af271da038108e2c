"""Turning a text file's bytes into UTF-8.

A legacy code page is never guessed: most bytes are valid in all of them, so a wrong guess would
change ids without a sign. Such a file is refused until --encoding names it.
"""

import json

from netexp_spark.io.options import ReadOptions
from netexp_spark.io.text.tokens import UNDECODABLE_MARK


def encoding_of(head: bytes, options: ReadOptions) -> str:
    """The encoding that was given, or else the form of Unicode that the first bytes show."""
    # Despite its module, this only tells UTF-8, UTF-16 and UTF-32 apart, for any text.
    return options.encoding or json.detect_encoding(head).removesuffix("-sig")


def is_wide(encoding: str) -> bool:
    """Whether the encoding's line ends differ from the single bytes on which Spark splits lines."""
    return encoding.startswith(("utf-16", "utf-32")) or not "\n".encode(encoding).endswith(b"\n")


def as_utf8(content: bytes, encoding: str) -> bytes:
    """Convert text to UTF-8.

    At a byte that does not decode, the result ends with `UNDECODABLE_MARK`. UTF-8 never has that
    byte, so the tokeniser refuses the file at that line.
    """
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode(encoding).encode() + bytes([UNDECODABLE_MARK])


def encoding_remedy(options: ReadOptions) -> str:
    return (
        f"Name its encoding, such as {options.flag('encoding')} cp1252 for Western text from Excel "
        "on Windows, or save the whole file as UTF-8"
    )
