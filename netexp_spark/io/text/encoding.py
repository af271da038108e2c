"""Finding a text file's encoding, and turning its bytes into UTF-8.

Unicode and Western text are recognised here, and charset-normalizer guesses other code pages.
"""

import codecs
import re

from netexp_spark.io.options import ReadOptions
from netexp_spark.io.text.tokens import UNDECODABLE_MARK
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
]
# In Western text, accented letters are few in a row, and odd symbols do not sit inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[A-Za-z][£¥³¹¾¼¯ˆ‡ƒ†‰¢¤¦§¨¬±¶¸‚„‹›˜][a-z]|[£¥¯¼ƒ†‡‰][a-z]|[a-z][À-Þ]|\ufffd"
)


def detect_unicode(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or that zero bytes show for UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1:2000:2]), ("utf-16-be", head[0:2000:2])):
        if high_bytes.count(0) > max(len(high_bytes) // 2, 0.9 * head[:2000].count(0)):
            return encoding
    return None


def is_wide(encoding: str) -> bool:
    """Whether the encoding's line ends differ from the single bytes on which Spark splits lines."""
    return encoding.startswith(("utf-16", "utf-32")) or not "\n".encode(encoding).endswith(b"\n")


def encoding_of(content: bytes, name: str, options: ReadOptions) -> str:
    """Detect the encoding of whole lines. A legacy code page is a guess, and gets a warning."""
    if settled := options.encoding or detect_unicode(content):
        return settled
    non_ascii = [line for line in content.splitlines() if not line.isascii()]
    if b"\0" in content or not non_ascii or any(map(is_utf8, non_ascii)):
        return "utf-8"
    return code_page_of(non_ascii, name, options)


def code_page_of(lines: list[bytes], name: str, options: ReadOptions) -> str:
    """Guess the code page of lines that are not UTF-8 and warn, or refuse them if unclear."""
    encoding = "cp1252"
    text = b"\n".join(lines[:2000])
    western = text.decode(encoding, "replace")
    if _NOT_WESTERN.search(western) or not re.search(
        r"[A-Za-z0-9€][^\x00-\x7f]|[^\x00-\x7f][A-Za-z0-9]", western
    ):
        from charset_normalizer import from_bytes

        guess = from_bytes(text, cp_isolation=_CODE_PAGES).best()
        if guess is None or guess.coherence < 0.5:
            likely = guess.encoding if guess else "cp1250"
            raise InputError(
                f"{name} is not UTF-8, and its encoding cannot be told from text such as "
                f"{lines[0][:60]!r}. Save it as UTF-8, or name the encoding, such as "
                f"{options.flag('encoding')} {likely}."
            )
        encoding = guess.encoding
    progress.warn(
        f"{name} is not UTF-8 and was read as {encoding}, which gives "
        f"{lines[0].decode(encoding, 'replace')[:60]!r}. If that is wrong, "
        f"set {options.flag('encoding')}."
    )
    return encoding


def is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def as_utf8(content: bytes, encoding: str) -> bytes:
    """Convert text to UTF-8.

    Bytes that do not decode become `UNDECODABLE_MARK`, which UTF-8 never has, so that the tokeniser
    refuses their line.
    """
    if encoding == "utf-8" and is_utf8(content):
        return content
    codecs.register_error("netexp_mark", _replace_undecodable)
    return content.decode(encoding, "netexp_mark").encode("utf-8", "surrogateescape")


def _replace_undecodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return chr(0xDC00 + UNDECODABLE_MARK), error.end
