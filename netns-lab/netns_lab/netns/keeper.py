"""The keeper process: `python -m netns_lab.netns.keeper CONNECTION LIFELINE`.

It forks once. The outer process only watches the lifeline, a pipe from the owner, and kills the
inner one when that closes. So the owner's death ends the lab at once, even in the middle of set-up.
"""

import os
import resource
import select
import signal
import socket
import sys
from contextlib import suppress

from netns_lab.errors import LabError
from netns_lab.netns import channel, namespaces, syscalls
from netns_lab.netns.site import Site


def main() -> None:
    owner, lifeline = socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2])
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 1 << 16), most))
    with suppress(ConnectionError):
        request, _ = channel.receive(owner)
        try:
            namespaces.isolate()
            if inner := os.fork():
                owner.close()
                _guard(inner, lifeline)
                return
            syscalls.die_with_parent()
            site = Site(**request)
        except (LabError, OSError) as error:
            channel.send(owner, {"error": str(error)})
            return
        channel.send(owner, {})
        _serve(site, owner)


def _guard(inner: int, lifeline: int) -> None:
    select.select([lifeline, os.pidfd_open(inner)], [], [])
    os.kill(inner, signal.SIGKILL)
    os.waitpid(inner, 0)


def _serve(site: Site, owner: socket.socket) -> None:
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(wake.fileno(), warn_on_full_buffer=False)
    poller = select.poll()
    for sock in (owner, woken):
        poller.register(sock, select.POLLIN)
    while True:
        for descriptor, _ in poller.poll():
            if descriptor == woken.fileno():
                woken.recv(4096)
                site.reap()
            else:
                _answer(site, owner)


def _answer(site: Site, client: socket.socket) -> None:
    request, given = channel.receive(client)
    returned: list[int] = []
    try:
        try:
            reply, returned = getattr(site, request.pop("request"))(given, **request)
        except (LabError, OSError) as error:
            reply = {"error": str(error)}
        channel.send(client, reply, returned)
    finally:
        for descriptor in (*given, *returned):
            os.close(descriptor)


if __name__ == "__main__":
    main()
