"""The network that the supervisor holds. Most public methods are requests from clients."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import astuple
from typing import Any, TypeAlias

from netns_lab.engines.netns.common import pidfds, rpc, taps, tools
from netns_lab.engines.netns.supervisor import namespaces, syscalls
from netns_lab.engines.netns.supervisor.medium import Medium
from netns_lab.engines.netns.supervisor.namespaces import Namespaces
from netns_lab.engines.netns.supervisor.radio import Radio
from netns_lab.errors import LabError

# A reply, and file descriptors to send with it. The server closes them after sending.
Reply: TypeAlias = tuple[dict[str, Any], list[int]]

_GRACE = 3.0  # seconds
_BEHIND_THE_RADIO = 10  # niceness


class Network:
    def __init__(
        self,
        names: list[str],
        ports: list[tuple[int, str]],
        setups: list[dict[str, Any]],
        *,
        in_user_namespace: bool,
    ) -> None:
        namespaces.mount_if_allowed("proc", "/proc")
        self._names = names
        self._ports = ports
        self._in_user_namespace = in_user_namespace
        self._home = Namespaces.current()
        self._nodes = [namespaces.create_node(self._home, f"node{n}") for n in range(len(names))]
        self._medium = Medium([(self._nodes[node].net, name) for node, name in ports])
        self._children: dict[int, tuple[subprocess.Popen[bytes], int]] = {}
        for node, name in ports:
            with self._nodes[node].entered(self._home):
                syscalls.disable_offload(name)
        for place, setup in zip(self._nodes, setups, strict=True):
            with place.entered(self._home):
                namespaces.set_sysctls(setup["sysctls"])
                tools.batch("ip", setup["ip"], "IPv4, and IPv6 if the scenario has it")
                tools.batch("nft", setup["nft"], "nft_nat and nft_masq")

    def describe(self, _: list[int]) -> Reply:
        links = rpc.as_rows(self._medium.links)
        return {"nodes": self._names, "ports": self._ports, "links": links}, []

    def last_qualities(self, _: list[int], pairs: list[list[int]]) -> Reply:
        known = self._medium.last_qualities
        return {"links": rpc.as_rows({(a, b): known.get((a, b)) for a, b in pairs})}, []

    def shaping(self, _: list[int]) -> Reply:
        shaper = self._medium.shaper
        return {"by": shaper and shaper.name, "missed": shaper and shaper.missed()}, []

    def start_radio(self, _: list[int], **settings: Any) -> Reply:
        self._medium.radio = Radio(**settings)
        return {}, []

    def move_radios(self, _: list[int], start: float, tracks: list[Any]) -> Reply:
        self._radio().move(start, tracks)
        return {}, []

    def radio_counters(self, _: list[int]) -> Reply:
        return {}, [os.dup(self._radio().readable_counters)]

    def radio_missed(self, _: list[int]) -> Reply:
        return {"missed": self._radio().missed()}, []

    def record(self, _: list[int], paths: list[str]) -> Reply:
        command = [sys.executable, "-Pm", "netns_lab.engines.netns.supervisor.pcap", *paths]
        with socket.socket(*taps.KIND) as tap:
            self._recorder = subprocess.Popen(command, stdin=tap.fileno(), stdout=subprocess.PIPE)
        if not (self._recorder.stdout and self._recorder.stdout.readline()):
            raise LabError(f"cannot write {paths[0]} and the other pcaps")
        return {}, []

    def open_namespaces(self, _: list[int], node: int) -> Reply:
        """Open a node's namespaces, and return their kinds under the names that nsenter uses."""
        own = ["user", "pid"] if self._in_user_namespace else ["pid"]
        found = {kind: os.open(f"/proc/self/ns/{kind}", os.O_RDONLY) for kind in own}
        found |= zip(("net", "mount", "uts"), map(os.dup, astuple(self._nodes[node])), strict=True)
        return {"kinds": list(found)}, list(found.values())

    def set_links(self, _: list[int], changes: list[Any]) -> Reply:
        self._medium.change(rpc.from_rows(changes))
        return {}, []

    def open_socket(self, _: list[int], node: int | None, kind: list[int]) -> Reply:
        """Open a socket in a node's namespace or, if `node` is None, in the bridge's."""
        with (self._home if node is None else self._nodes[node]).entered(self._home):
            return {}, [socket.socket(*kind).detach()]

    def spawn(
        self, stdio: list[int], node: int, argv: list[str], cwd: str, env: dict[str, str]
    ) -> Reply:
        """Returns a pidfd, and a pipe on which the exit status will come.

        A radio must get the processor before the programs, and only root could raise its priority.
        So they get a lower one. They also share our session, since Linux may divide the processor
        among sessions first.
        """
        radio = self._medium.radio

        def enter() -> None:
            self._nodes[node].enter()
            os.nice(_BEHIND_THE_RADIO if radio else 0)
            with suppress(OSError):  # it may be under /run, and each node has its own /run
                os.chdir(cwd)

        if radio:
            env[rpc.COUNTERS_VARIABLE] = str(radio.readable_counters)
        try:
            child = subprocess.Popen(
                argv,
                stdin=stdio[0],
                stdout=stdio[1],
                stderr=stdio[2],
                env=env,
                pass_fds=[radio.readable_counters] if radio else [],
                start_new_session=not radio,
                process_group=0 if radio else None,
                preexec_fn=enter,
            )
        except (OSError, ValueError) as error:
            raise LabError(f"cannot run {argv[0]}: {getattr(error, 'strerror', error)}") from error
        status, report = os.pipe()
        self._children[child.pid] = child, report
        return {}, [pidfds.open_process(child.pid), status]

    def stop_programs(self) -> None:
        """Send SIGTERM and wait briefly. Programs that remain end with the supervisor."""
        for child, _ in self._children.values():
            os.kill(child.pid, signal.SIGTERM)
        deadline = time.monotonic() + _GRACE
        while self._children and time.monotonic() < deadline:
            time.sleep(0.02)
            self.reap()

    def reap(self) -> None:
        """Collect ended processes. As PID 1 we inherit orphans, so some were not started by us."""
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if (radio := self._medium.radio) and ended[0] == radio.process.pid:
                    radio.process.returncode = os.waitstatus_to_exitcode(ended[1])
                elif ended[0] in self._children:
                    child, report = self._children.pop(ended[0])
                    child.returncode = os.waitstatus_to_exitcode(ended[1])
                    with suppress(BrokenPipeError):
                        os.write(report, str(child.returncode).encode())
                    os.close(report)

    def _radio(self) -> Radio:
        assert self._medium.radio
        return self._medium.radio
