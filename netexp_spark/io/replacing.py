"""Putting a finished run in the place of an earlier one, and undoing a swap that was cut short.

Most file systems rename a folder in one step, so renaming is enough. An object store such as S3
copies and deletes each file instead, and can stop anywhere. There, a marker file in the target
tells readers that it is incomplete, and deleting the marker is the one step that publishes the
result. While the marker exists, the earlier run can be restored from the target and `old`.
"""

import ctypes
import os
import sys
from dataclasses import dataclass

from netexp_spark.io.saved_run import INCOMPLETE, SUMMARY
from netexp_spark.runtime.store import Entry, LocalStore, Store

_MARK_TEXT = b"netexp is replacing this run, or was stopped while it did. Run the job again.\n"


@dataclass(frozen=True)
class Replacement:
    store: Store
    target: str
    folder: str  # the run's working folder, which holds `new` and `old`

    @property
    def new(self) -> str:
        return f"{self.folder}/new"

    @property
    def old(self) -> str:
        return f"{self.folder}/old"

    def carry_out(self) -> None:
        """Move `new` to the target, and any earlier run out of the way."""
        store = self.store
        if store.renames_at_once:
            if store.entry(self.target):
                if isinstance(store, LocalStore) and _swap(self.new, self.target):
                    return
                store.rename(self.target, self.old)
            store.rename(self.new, self.target)
            return
        # A dead run left this marker, and its working folder has since been deleted.
        if store.entry(self._incomplete_marker):
            self._empty_target()
        store.write(self._start_marker, b"")
        store.write(self._incomplete_marker, _MARK_TEXT)
        self._move(self._in_target(), self.old)
        store.write(self._move_in_marker, b"")
        self._move(_summary_first(store.children(self.new))[::-1], self.target)
        store.delete(self._incomplete_marker)

    def undo_if_unfinished(self) -> None:
        """Put the earlier run back if a replacement was cut short.

        Every step can be repeated, so this too may be cut short and be called again.
        """
        store = self.store
        if (
            store.entry(self.old)
            and not store.entry(self.target)
            and not store.entry(self._start_marker)
        ):
            store.rename(self.old, self.target)
        if not (store.entry(self._start_marker) and store.entry(self._incomplete_marker)):
            return
        if store.entry(self._move_in_marker):
            self._empty_target()
            store.delete(self._move_in_marker)
        if store.entry(self.old):
            self._move(_summary_first(store.children(self.old))[::-1], self.target)
        # With nothing to put back, an empty folder would stop the next run.
        store.delete(self._incomplete_marker if self._in_target() else self.target)

    @property
    def _incomplete_marker(self) -> str:
        return f"{self.target}/{INCOMPLETE}"

    @property
    def _start_marker(self) -> str:
        return f"{self.folder}/begun"

    @property
    def _move_in_marker(self) -> str:
        """Once this exists, all of the earlier run is in `old`."""
        return f"{self.folder}/moving-in"

    def _in_target(self) -> list[Entry]:
        return _summary_first([e for e in self.store.children(self.target) if e.name != INCOMPLETE])

    def _empty_target(self) -> None:
        for entry in self._in_target():
            self.store.delete(entry.path)

    def _move(self, entries: list[Entry], folder: str) -> None:
        """Move the entries into a folder, and finish any earlier move that was cut short.

        Such a move leaves some files in both places. Both copies are whole, so they are skipped.
        """
        self.store.make_folder(folder)
        for entry in entries:
            there = f"{folder}/{entry.name}"
            if not self.store.entry(there):
                self.store.rename(entry.path, there)
            elif entry.is_folder:
                self._move(self.store.children(entry.path), there)


def _summary_first(entries: list[Entry]) -> list[Entry]:
    """Sort summary.json first, so that it can be moved out first and moved in last.

    Other programs may take its presence as the sign of a complete run.
    """
    return sorted(entries, key=lambda entry: entry.name != SUMMARY)


def _swap(one: str, other: str) -> bool:
    """Exchange two folders in one step, where Linux and the file system can."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return (
        rename is not None
        and rename(here, os.fsencode(one), here, os.fsencode(other), exchange) == 0
    )
