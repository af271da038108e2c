"""A lock that lets one run at a time write a run folder, and clears up after runs that died.

Each run makes a hidden working folder beside its target, named after its machine and process. It
goes on only if it then sees no other live run's folder, so of two racing runs at most one does.

The lock is our own because it must work on every `Store`. The operating system's file locks do not
reach HDFS or object stores, and a `Store` cannot create a file exclusively.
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
    """The lock on one target. Its working folder holds `new`, for the result, and `scratch`."""

    def __init__(self, store: Store, target: str, shown: str) -> None:
        self._store, self._target, self._shown = store, target, shown
        self._parent, _, name = target.rpartition("/")
        self._prefix = f".netexp-{_digest(name)}-"
        owner = f"{_this_machine()}-{os.getpid()}-{_start_time(psutil.Process())}"
        self._folder = f"{self._parent}/{self._prefix}{owner}-{uuid.uuid4().hex[:8]}"
        self.replacement = Replacement(store, target, self._folder)
        self.new, self.heartbeat_file = self.replacement.new, f"{self._folder}/alive"
        self.scratch = f"{self._folder}/scratch"
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._send_heartbeats, daemon=True)

    def acquire(self, remedy: str = "Wait for it, or choose another --out.") -> None:
        """Take the lock and clear up after dead runs, or raise an error if another run holds it."""
        for attempt in range(1, _TRIES + 1):
            self._store.make_folder(self._folder)
            self._store.write(self.heartbeat_file, b"")
            others = self._others()
            if not any(map(self._is_alive, others)):
                for other in others:
                    self._clear(other.path)
                self._store.make_folder(self.new)
                self._heartbeat.start()
                return
            self._store.delete(self._folder)
            # Both runs may have withdrawn, so each waits for a random time.
            time.sleep(attempt * (uuid.uuid4().int % 100) / 500)
        raise InputError(
            f"Another run is writing {self._shown}. {remedy} "
            f"If it died on another machine, its lock lapses in {SILENT_SECONDS // 60} minutes."
        )

    def check_held(self) -> None:
        """Raise an error if another run took this one for dead, as after a suspended machine."""
        if not self._store.entry(self.heartbeat_file):
            raise OSError(f"another run has taken over {self._shown}")

    def release(self) -> None:
        self._released.set()
        if self._heartbeat.is_alive():
            self._heartbeat.join()
        with suppress(OSError):  # the next run will try again
            self._clear(self._folder)

    def _others(self) -> list[Entry]:
        beside = self._store.children(self._parent or "/")
        own_name = self._folder.rpartition("/")[2]
        return [
            entry
            for entry in beside
            if entry.name.startswith(self._prefix) and entry.name != own_name
        ]

    def _is_alive(self, other: Entry) -> bool:
        """Judge another run by its process if it is on this machine, or else by its heartbeat."""
        owner = re.fullmatch(r"(\w+)-(\d+)-(\d+)-\w+", other.name.removeprefix(self._prefix))
        if owner and owner[1] == _this_machine():
            try:
                process = psutil.Process(int(owner[2]))
                is_same = abs(_start_time(process) - int(owner[3])) <= 1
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
        """Undo any replacement that a run left unfinished, and delete its working folder."""
        Replacement(self._store, self._target, folder).undo_if_unfinished()
        self._store.delete(folder)

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                if self._store.entry(self.heartbeat_file):
                    self._store.write(self.heartbeat_file, b"")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:10]


def _this_machine() -> str:
    """Identify the host and the namespace of its process ids.

    Containers may share a host name, but a process id in one means nothing in another.
    """
    processes = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return _digest(socket.gethostname() + processes)


def _start_time(process: psutil.Process) -> int:
    """The seconds from boot to the start of a process.

    This tells it from a later process with the same id, even if the clock has been changed.
    """
    return max(0, round(process.create_time() - psutil.boot_time()))
