"""Keeping secrets out of summaries, reports and messages.

Any Spark setting may hold one, so a value is shown only if its setting is known to be harmless.
"""

import re
from collections.abc import Iterable
from typing import Any

HIDDEN = "(hidden)"

_HARMLESS = re.compile(
    r"""spark\.(
        (driver|executor)\.(memory|memoryOverhead(Factor)?|cores|instances|maxResultSize)
      | executor\.pyspark\.memory | cores\.max | task\.(cpus|maxFailures) | default\.parallelism
      | memory\.(fraction|storageFraction|offHeap\.(enabled|size)) | speculation | serializer
      | dynamicAllocation\.(enabled|(min|max|initial)Executors) | submit\.deployMode
      | ui\.(enabled|showConsoleProgress) | shuffle\.compress | network\.timeout
      | sql\.(shuffle\.partitions|adaptive\.enabled|ansi\.enabled|session\.timeZone
             |files\.maxPartitionBytes|autoBroadcastJoinThreshold|catalogImplementation
             |execution\.arrow\.maxRecordsPerBatch)
    )""",
    re.VERBOSE,
)
_PLAIN_VALUE = re.compile(r"[\w./:+-]{0,60}")
_SECRET_WORD = r"(?:secret|passw|pwd|token|credential|key|signature|sig\b|sas\b|auth)"
_CREDENTIALS_IN_URL = re.compile(r"(://)[^/\s:@]+:[^\s@]+(?=@)")
_SECRET_IN_QUERY = re.compile(rf"([?&;][\w-]*{_SECRET_WORD}[\w-]*=)[^&\s'\"]+", re.IGNORECASE)
_SETTING = re.compile(r"\b(spark\.[\w.-]+)=(\S+)")
# Such settings say where a secret is, or how it is used.
_ABOUT_A_SECRET = re.compile(r"(name|provider|file|path|dir|type|enabled|class|impl)$", re.I)
# Hiding such a value wherever it occurs would garble messages.
_EVERYDAY = re.compile(r".{0,3}|true|false", re.I)

_known: set[str] = set()


def shown_value(key: str, value: str) -> str:
    """What a summary may show of a Spark setting's value."""
    return value if _HARMLESS.fullmatch(key) and _PLAIN_VALUE.fullmatch(value) else HIDDEN


def remember(settings: Iterable[tuple[str, str]]) -> None:
    """Have `scrub` hide these settings' values, which Spark may repeat in an error."""
    for key, value in settings:
        if shown_value(key, value) != HIDDEN:
            continue
        # Paths and class names help to find a fault, so they stay in messages. A value is hidden
        # only if it looks like a secret, or if its key says that it is one.
        is_said = re.search(_SECRET_WORD, key, re.I) and not _ABOUT_A_SECRET.search(key)
        whole = [value] if is_said or re.search("[=@]", value) else []
        inner = re.findall(rf"{_SECRET_WORD}[\w.-]*[=:] ?['\"]?([^\s&;'\"]+)", value, re.I)
        _known.update(secret for secret in whole + inner if not _EVERYDAY.fullmatch(secret))


def scrub(text: str) -> str:
    """Hide remembered secrets, settings not known to be harmless, and passwords in URLs."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    text = _SETTING.sub(lambda found: f"{found[1]}={shown_value(found[1], found[2])}", text)
    return _SECRET_IN_QUERY.sub(rf"\1{HIDDEN}", _CREDENTIALS_IN_URL.sub(rf"\1{HIDDEN}", text))


def scrub_values(value: Any) -> Any:
    """Scrub every string in some nested lists and dictionaries."""
    if isinstance(value, dict):
        return {key: scrub_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(scrub_values, value))
    return scrub(value) if isinstance(value, str) else value
