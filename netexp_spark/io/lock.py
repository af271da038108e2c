"""One run at a time for a run folder, on any file system, and clearing up after runs that died.

A run works in a hidden folder beside its target, named after its machine and process. It may go on
only if it sees no other live one after making its own, so of two racing runs at most one does.
"""

import hashlib
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress

import psutil

from netexp_spark.io.replacing import Replacement
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Entry, Store

HEARTBEAT_SECONDS, SILENT_SECONDS = 20, 300
_TRIES = 4


class FolderLock:
    """Holds `new`, where the result is built, and `scratch`."""

    def __init__(self, store: Store, target: str, shown: str) -> None:
        self._store, self._target, self._shown = store, target, shown
        self._parent, _, name = target.rpartition("/")
        self._prefix = f".netexp-{_digest(name)}-"
        owner = f"{_this_machine()}-{os.getpid()}-{_started(psutil.Process())}"
        self._folder = f"{self._parent}/{self._prefix}{owner}-{uuid.uuid4().hex[:8]}"
        self.replacement = Replacement(store, target, self._folder)
        self.new, self.sign_of_life = self.replacement.new, f"{self._folder}/alive"
        self.scratch = f"{self._folder}/scratch"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def acquire(self) -> None:
        for attempt in range(1, _TRIES + 1):
            self._store.make_folder(self._folder)
            self._store.write(self.sign_of_life, b"")
            others = self._others()
            if not any(map(self._is_alive, others)):
                for other in others:
                    self._clear(other.path)
                self._store.make_folder(self.new)
                self._heart.start()
                return
            self._store.delete(self._folder)
            time.sleep(attempt * (uuid.uuid4().int % 100) / 500)  # both may have stepped back
        raise InputError(
            f"Another run is writing {self._shown}. Wait for it, or choose another --out. "
            f"If it died on another machine, its claim lapses in {SILENT_SECONDS // 60} minutes."
        )

    def check_held(self) -> None:
        """A run that was silent for long, as in a suspended machine, may have been cleared away."""
        if not self._store.entry(self.sign_of_life):
            raise OSError(f"another run has taken over {self._shown}")

    def release(self) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        with suppress(OSError):  # the next run will try again
            self._clear(self._folder)

    def _others(self) -> list[Entry]:
        beside = self._store.children(self._parent or "/")
        own = self._folder.rpartition("/")[2]
        return [
            entry for entry in beside if entry.name.startswith(self._prefix) and entry.name != own
        ]

    def _is_alive(self, other: Entry) -> bool:
        owner = re.fullmatch(r"(\w+)-(\d+)-(\d+)-\w+", other.name.removeprefix(self._prefix))
        if owner and owner[1] == _this_machine():
            try:
                process = psutil.Process(int(owner[2]))
                is_same = abs(_started(process) - int(owner[3])) <= 1
                return is_same and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False
            except psutil.AccessDenied:
                pass
        # Both times come from the file system's clock.
        ours, theirs = (
            self._store.entry(f"{folder}/alive") for folder in (self._folder, other.path)
        )
        if theirs is None and not self._store.renames_at_once:
            # An object store's folders have no time of their own, and always seem new. If the run
            # is only just starting, it has yet to look for others, and will then see this one.
            return False
        return ours is not None and ours.modified - (theirs or other).modified < SILENT_SECONDS

    def _clear(self, folder: str) -> None:
        Replacement(self._store, self._target, folder).undo_if_unfinished()
        self._store.delete(folder)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                if self._store.entry(self.sign_of_life):
                    self._store.write(self.sign_of_life, b"")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:10]


def _this_machine() -> str:
    """Containers may share a host name, but process numbers mean nothing across them."""
    processes = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return _digest(socket.gethostname() + processes)


def _started(process: psutil.Process) -> int:
    """Tells a process from a later one with its number, and is unmoved by changes of the clock."""
    return max(0, round(process.create_time() - psutil.boot_time()))
