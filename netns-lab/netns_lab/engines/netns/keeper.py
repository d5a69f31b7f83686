"""The keeper process: `python -m netns_lab.engines.netns.keeper CONNECTION LIFELINE`.

It forks once. The outer process only watches the lifeline, a pipe from the owner, and kills the
inner one when that closes. So the owner's death ends the lab at once, even in the middle of set-up.
An owner that wants the network to stay writes a byte there first.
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

from netns_lab.engines.netns import channel, namespaces, syscalls
from netns_lab.engines.netns.site import Reply, Site
from netns_lab.errors import LabError

_CLIENT_TIMEOUT = 10.0


def main() -> None:
    owner, lifeline = socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2])
    request, _ = channel.receive(owner)
    try:
        in_user_namespace = namespaces.isolate()
        if inner := os.fork():
            owner.close()
            _guard(inner, lifeline)
            return
        syscalls.die_with_parent()
        site = Site(**request, in_user_namespace=in_user_namespace)
    except Exception as error:
        channel.send(owner, _failure(error))
        return
    channel.send(owner, {})
    _Server(site, owner).run()


def _guard(inner: int, lifeline: int) -> None:
    ready, _, _ = select.select([lifeline, os.pidfd_open(inner)], [], [])
    if lifeline in ready and not os.read(lifeline, 1):
        os.kill(inner, signal.SIGKILL)
    os.waitpid(inner, 0)


def _failure(error: Exception) -> dict[str, str]:
    """We have no terminal, so even our own bugs are reported to the client."""
    return {"error": str(error) if isinstance(error, LabError | OSError) else repr(error)}


class _Server:
    def __init__(self, site: Site, owner: socket.socket) -> None:
        self._site = site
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
        """Returns a pidfd of the keeper, to wait for its end on."""
        self._site.stop_programs()
        self._running = False
        return {}, [os.pidfd_open(os.getpid())]

    def _watch(self, sock: socket.socket, ready: Callable[[socket.socket], None]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, partial(ready, sock))

    def _reap(self, woken: socket.socket) -> None:
        woken.recv(4096)
        self._site.reap()

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            client, _ = listener.accept()
            if channel.is_same_user(client):
                client.settimeout(_CLIENT_TIMEOUT)
                self._watch(client, self._answer)

    def _answer(self, client: socket.socket) -> None:
        given: list[int] = []
        returned: list[int] = []
        try:
            request, given = channel.receive(client)
            try:
                name = request.pop("request")
                handler = getattr(self if name in ("listen", "shut_down") else self._site, name)
                reply, returned = handler(given, **request)
            except Exception as error:
                reply = _failure(error)
            channel.send(client, reply, returned)
        except (OSError, ValueError):
            self._selector.unregister(client)
            client.close()
        finally:
            for descriptor in (*given, *returned):
                os.close(descriptor)


if __name__ == "__main__":
    main()
