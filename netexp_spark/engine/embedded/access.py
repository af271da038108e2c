"""Keeping the machine's other users out of Sail, which asks for no password and runs any code.

There are two locks. The gate lets Sail make one session, whose random id only our client knows. It
is shut from before the port opens. On Linux, the port also takes no connection after our client's,
and the gate opens only once that is known to be the sole one. So a stranger never has a session.
Elsewhere one could get it while the gate is open for us, and the engine then refuses to start.
"""

import ctypes
import selectors
import shutil
import socket
import struct
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from netexp_spark.runtime.errors import SetupError

Address = tuple[str, int]

_HAS_SOCKET_FILTERS = sys.platform == "linux"
_SO_ATTACH_FILTER = 26
_DROP_EVERY_PACKET = struct.pack("HBBI", 0x06, 0, 0, 0)  # one BPF instruction: "return 0"


class Gate:
    """Decides when Sail can make a session. Every request needs one.

    Sail gives each new session a folder to spill to, and refuses the session if it cannot make
    that. The gate is that folder's parent. Its memory pool has no bound, so it never does spill.
    """

    def __init__(self) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="netexp-"))
        self._spills = self._root / "gate" / "spills"
        # Sail misreads a string that has both an accent and an escape, so escape every character.
        escaped = "".join(f"\\U{ord(character):08X}" for character in str(self._spills))
        self.settings = {"SAIL_RUNTIME__TEMPORARY_FILES__PATHS": f'["{escaped}"]'}

    @contextmanager
    def admit_one(self) -> Iterator[None]:
        """Open for a request that makes our session, and raise an error if there is another."""
        self._spills.mkdir(parents=True)
        try:
            yield
        finally:
            shut = self._spills.parent.rename(self._root / "shut")
        if len(list((shut / self._spills.name).iterdir())) > 1:
            raise SetupError(
                "Another program got into the embedded engine as it started, and may have run "
                "code as you. Find out what it was, and use --engine spark meanwhile."
            )

    def remove(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)


def seal_port(address: Address) -> None:
    """Take no more connections, where the system can. Raise an error if ours is not alone."""
    if _HAS_SOCKET_FILTERS:
        for found in _sockets_at(address):
            if found.status == psutil.CONN_LISTEN:
                _drop_new_connections(found.fd)
    if sum(bool(found.raddr) for found in _sockets_at(address)) > 1:
        raise SetupError(
            "Another program connected to the embedded engine's port as it started. It could run "
            "nothing, and the engine was stopped. Try again, or use --engine spark."
        )


def hang_up(address: Address) -> None:
    """End the server's connections. Sail would wait for a stranger's for ever as it stops."""
    for found in _sockets_at(address):
        if found.raddr:
            with suppress(OSError), _duplicate(found.fd) as connection:
                connection.shutdown(socket.SHUT_RDWR)


def _drop_new_connections(descriptor: int) -> None:
    """Put a filter on the listening socket. Connections that are already made do not get it."""
    program = ctypes.create_string_buffer(_DROP_EVERY_PACKET)
    with _duplicate(descriptor) as listener, selectors.PollSelector() as waiting:
        try:
            instructions = struct.pack("HP", 1, ctypes.addressof(program))
            listener.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, instructions)
        except OSError:  # some sandboxes imitate Linux without its filters, and the gate remains
            return
        # A connection shows among this process's sockets only once Sail has accepted it.
        waiting.register(listener, selectors.EVENT_READ)
        while waiting.select(0):
            time.sleep(0.001)


def _sockets_at(address: Address) -> list[Any]:
    """The server's listening socket, and its ends of the connections."""
    process = psutil.Process()
    list_sockets = getattr(process, "net_connections", None) or process.connections  # psutil 5
    try:
        return [found for found in list_sockets("tcp4") if found.laddr == address]
    except (OSError, psutil.Error):  # a sandbox may hide them, and the gate remains
        return []


def _duplicate(descriptor: int) -> socket.socket:
    return socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM)
