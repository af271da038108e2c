"""Standard output and error that cannot fail a job, whoever reads them and in whatever locale."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from netexp_spark.runtime.errors import SetupError


@contextmanager
def tolerant_streams() -> Iterator[None]:
    with ExitStack() as stack:
        # Python has None for a stream that was closed before it started.
        nowhere = stack.enter_context(open(os.devnull, "w"))
        output = _Tolerant(sys.stdout or nowhere, has_results=True)
        errors = _Tolerant(sys.stderr or nowhere, has_results=False)
        stack.enter_context(redirect_stdout(cast(TextIO, output)))
        stack.enter_context(redirect_stderr(cast(TextIO, errors)))
        yield


class _Tolerant:
    """Escapes what the stream cannot encode, and goes on when its reader has left, as `head` does.

    Progress may be lost for any other reason too. Results may not.
    """

    def __init__(self, stream: TextIO, *, has_results: bool) -> None:
        self._stream, self._has_results = stream, has_results

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()  # or else a failure would come only as Python exits
        except OSError as error:
            self._discard_the_rest()
            if self._has_results and not isinstance(error, BrokenPipeError):
                raise SetupError(
                    f"Cannot write to standard output: {error.strerror}. Send it elsewhere."
                ) from None
        return len(text)

    def _discard_the_rest(self) -> None:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())
