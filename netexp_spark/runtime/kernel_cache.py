"""numba's cache of compiled kernels, changed so that trouble with its files fails no job."""

from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba.core.caching import FunctionCache

_FILE_TROUBLE = OSError, EOFError, UnpicklingError


class KernelCache(FunctionCache):
    """A kernel that cannot be saved or loaded, as on a full disk, is compiled again next time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except _FILE_TROUBLE:
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except _FILE_TROUBLE:
            self._forget()

    def _forget(self) -> None:
        # numba saves the index before the code. If only the index was saved, it may point to the
        # code of an earlier version of the kernel.
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()
