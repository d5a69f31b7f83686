"""The supervisor's main loop. Its arguments are the descriptors of the owner's socket and pipe.

The process forks once. The outer process only watches the pipe, and kills the inner process when
the pipe closes. So the owner's death ends the network at once, even in the middle of set-up. An
owner that wants the network to outlive it writes a byte to the pipe first.
"""

import os
import select
import selectors
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from netns_lab.engines.netns.common import pidfds, rpc
from netns_lab.engines.netns.supervisor import namespaces, syscalls
from netns_lab.engines.netns.supervisor.network import Network, Reply
from netns_lab.errors import LabError

_CLIENT_TIMEOUT = 10.0


def main() -> None:
    owner, owner_pipe = socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2])
    request, _ = rpc.receive(owner)
    try:
        in_user_namespace = namespaces.isolate()
        if inner := os.fork():
            owner.close()
            _watch_owner(inner, owner_pipe)
            return
        syscalls.die_with_parent()
        network = Network(**request, in_user_namespace=in_user_namespace)
    except Exception as error:
        rpc.send(owner, _failure(error))
        return
    rpc.send(owner, {})
    _Server(network, owner).run()


def _watch_owner(inner: int, owner_pipe: int) -> None:
    ready, _, _ = select.select([owner_pipe, pidfds.open_process(inner)], [], [])
    if owner_pipe in ready and not os.read(owner_pipe, 1):
        os.kill(inner, signal.SIGKILL)
    os.waitpid(inner, 0)


def _failure(error: Exception) -> dict[str, str]:
    """We have no terminal, so even our own bugs are reported to the client."""
    return {"error": str(error) if isinstance(error, LabError | OSError) else repr(error)}


class _Server:
    def __init__(self, network: Network, owner: socket.socket) -> None:
        self._network = network
        self._selector = selectors.DefaultSelector()
        self._running = True
        self._watch(owner, self._answer)
        woken, self._wake = socket.socketpair()
        self._wake.setblocking(False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(self._wake.fileno(), warn_on_full_buffer=False)
        self._watch(woken, self._reap)

    def run(self) -> None:
        while self._running:
            for key, _ in self._selector.select():
                key.data()

    def listen(self, given: list[int]) -> Reply:
        listener = socket.socket(fileno=os.dup(given[0]))
        listener.listen()
        self._watch(listener, self._accept)
        return {}, []

    def shut_down(self, _: list[int]) -> Reply:
        """Stop, and return a pidfd on which the client can wait for the supervisor to end."""
        self._network.stop_programs()
        self._running = False
        return {}, [pidfds.open_process(os.getpid())]

    def _watch(self, sock: socket.socket, ready: Callable[[socket.socket], None]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, partial(ready, sock))

    def _reap(self, woken: socket.socket) -> None:
        woken.recv(4096)
        self._network.reap()

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            client, _ = listener.accept()
            if rpc.is_same_user(client):
                client.settimeout(_CLIENT_TIMEOUT)
                self._watch(client, self._answer)

    def _answer(self, client: socket.socket) -> None:
        given: list[int] = []
        returned: list[int] = []
        try:
            request, given = rpc.receive(client)
            try:
                name = request.pop("request")
                handler = getattr(self if name in ("listen", "shut_down") else self._network, name)
                reply, returned = handler(given, **request)
            except Exception as error:
                reply = _failure(error)
            rpc.send(client, reply, returned)
        except (OSError, ValueError):
            self._selector.unregister(client)
            client.close()
        finally:
            for descriptor in (*given, *returned):
                os.close(descriptor)


if __name__ == "__main__":
    main()
