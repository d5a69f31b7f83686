"""For the scripts that run in the guest. Node 0 is the guest, and the others are namespaces."""

import ctypes
import json
import re
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from primed import control

CONFIG = Path("/etc/primed/primed.toml")
PATIENCE = 240
# Radios hear each other if their masks share a bit.
TRIANGLE, CHAIN = (0b101, 0b011, 0b110), (0b001, 0b011, 0b010)
SLOW = "\nprobe_retry = 0.5\nhop_time = 0.1\nhold_time = 9\ngroup_hold_time = 9\n"


def run(command, node=0, check=True):
    inside = ["ip", "netns", "exec", f"n{node}"] if node else []
    done = subprocess.run([*inside, "sh", "-ec", command], capture_output=True, text=True)
    assert not (check and done.returncode), f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(control.ControlError, TimeoutError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.2)


@contextmanager
def inside(node):
    setns = ctypes.CDLL(None).setns
    with Path(f"/run/netns/n{node}" if node else "/proc/1/ns/net").open() as there:
        assert setns(there.fileno(), 0) == 0
    yield
    with Path("/proc/1/ns/net").open() as home:
        assert setns(home.fileno(), 0) == 0


def socket_in(node, *kind):
    with inside(node):
        return socket.socket(*kind)


def ask(node, command):
    return control.ask(command, socket_in(node, socket.AF_UNIX))


def address(node):
    return f"10.77.0.{node + 1}"


def arrange(masks):
    for node, mask in enumerate(masks):
        Path(f"/sys/kernel/debug/ieee80211/phy{node}/hwsim/group").write_text(str(mask))


def pings(count=1):
    return f" {count} received" in run(f"ping -c{count} -i0.2 -W5 {address(2)}", check=False)


def problems(node=0, interface=None):
    found = json.loads(
        run(f"primectl doctor {interface or f'wlan{node}'} --json", node, check=False)
    )["findings"]
    return {f["check"]: f["cure"] for f in found if f["status"] == "problem"}


def setting(key, value):
    CONFIG.write_text(
        re.sub(rf"^#?{key} = .*", f'{key} = "{value}"', CONFIG.read_text(), flags=re.M)
    )


def step(title):
    print(f"{time.monotonic():4.0f} s: {title}")


def add_radios(count):
    run(f"modprobe mac80211_hwsim radios={count}")
    until(lambda: run(f"ip link show wlan{count - 1}", check=False))
    for node in range(1, count):
        run(f"ip netns add n{node}; iw phy phy{node} set netns name n{node}")
        run("ip link set lo up", node)
