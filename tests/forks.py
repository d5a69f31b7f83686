"""Starting our own commands without paying for their imports each time.

Importing takes the daemon about 0.7 s and the lab twice that, and the tests start them many
hundreds of times. So each command has a server that has done the imports, and forks for each start.
The child is a real process that runs the command's own `main`. It shares the server's hash seed and
much of its memory, so a test of either must start the command in the ordinary way.
"""

import atexit
import gc
import importlib
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from netns_lab.engines.netns.common import pidfds, rpc
from netns_lab.engines.netns.supervisor import syscalls
from netns_lab.engines.netns.testbed.client import Client

# The module with each command's `main`, and then those that it would import later.
MODULES = {
    "primed": ["primed.cli.primed", "primed.daemon.main"],
    "primectl": ["primed.cli.primectl", "primed.cli.exports", "primed.doctor.checks"],
    "primed-radio": ["primed.cli.radio"],
    "netns-lab": ["netns_lab.__main__", "netns_lab.cli"],
}
TIMEOUT = 240


def spawn(argv, stdio, *, cwd, env, namespaces=()):
    """As the supervisor does, return a pidfd, and a pipe on which the exit status will come."""
    return _server(argv[0]).ask("spawn", [*stdio, *namespaces], argv=argv, cwd=cwd, env=env)[1]


def run(*argv, env=os.environ, input=""):
    """Like `subprocess.run` with `capture_output` and `text`."""
    argv = list(map(str, argv))
    with ExitStack() as stack:
        stdio = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3)]
        os.pwrite(stdio[0].fileno(), input.encode(), 0)
        ends = spawn(argv, [file.fileno() for file in stdio], cwd=str(Path.cwd()), env=dict(env))
        process, status = (stack.enter_context(os.fdopen(end, "rb")) for end in ends)
        try:
            if not select.select([status], [], [], TIMEOUT)[0]:
                raise subprocess.TimeoutExpired(argv, TIMEOUT)
        except BaseException:
            with suppress(ProcessLookupError):
                pidfds.send_signal(process.fileno(), signal.SIGKILL)
            raise
        for file in stdio:
            file.seek(0)
        return subprocess.CompletedProcess(argv, int(status.read()), *(f.read() for f in stdio[1:]))


@cache
def _server(command):
    """It ends when its connection closes."""
    ours, theirs = socket.socketpair()
    with theirs:
        argv = [sys.executable, "-P", __file__, command, str(theirs.fileno())]
        nothing = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        process = subprocess.Popen(argv, pass_fds=[theirs.fileno()], **nothing)
    atexit.register(process.wait)
    atexit.register(ours.close)
    return Client(ours)


def _serve(connection):
    """Returns only in a child, which is then ready to run its command."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        try:
            request, descriptors = rpc.receive(connection)
        except (ConnectionError, KeyboardInterrupt):
            sys.exit()
        if not os.fork():
            break
        for descriptor in descriptors:
            os.close(descriptor)

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    stdio, namespaces = descriptors[:3], descriptors[3:]
    with connection:
        _fork_within(namespaces, connection)
    if namespaces:
        os.setsid()
    for number, descriptor in enumerate(stdio):
        os.dup2(descriptor, number)
    for descriptor in descriptors:
        os.close(descriptor)
    with suppress(OSError):  # it may be under /run, which a node has its own of
        os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    sys.argv = request["argv"]


def _fork_within(namespaces, connection):
    """Only a child can be in another PID namespace. Its parent stays to report how it ends."""
    try:
        for namespace in namespaces:
            syscalls.setns(namespace)
        if not (child := os.fork()):
            return
    except OSError as error:
        rpc.send(connection, {"error": f"cannot start the command: {error}"})
        os._exit(1)
    try:
        status, report = os.pipe()
        rpc.send(connection, {}, [pidfds.open_process(child), status])
        connection.close()
        os.write(report, b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    finally:
        os._exit(0)


if __name__ == "__main__":
    entry, *_ = map(importlib.import_module, MODULES[sys.argv[1]])
    gc.freeze()  # or each child's collections would copy all the pages
    _serve(socket.socket(fileno=int(sys.argv[2])))
    entry.main()
