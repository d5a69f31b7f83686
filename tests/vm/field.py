"""Runs in the guest, under systemd: the shipped units on node 0 route over simulated radios."""

import os
import re
import socket
import subprocess
from pathlib import Path

from primed.linux.nl80211 import Wifi
from tests.vm.guest import (
    CHAIN,
    CONFIG,
    PATIENCE,
    SLOW,
    TRIANGLE,
    add_radios,
    address,
    arrange,
    ask,
    inside,
    pings,
    problems,
    run,
    setting,
    socket_in,
    step,
    until,
)

UNIT = "primed@wlan0"
GROUP = ("239.2.3.1", 6969)


def next_hop():
    return next(
        (r["next_hop"] for r in ask(0, "routes")["routes"] if r["destination"] == address(2)), None
    )


def unit(key):
    return run(f"systemctl show --value -p {key} {UNIT}")


def join(node):
    run(f"primed-radio wlan{node} -c {CONFIG} --set radio.address={address(node)}/24", node)


def set_up():
    step("setting up")
    add_radios(3)
    run("primectl keygen /etc/primed/mesh.key")
    setting("key_file", "mesh.key")
    setting("address", f"{address(0)}/24")
    CONFIG.write_text(CONFIG.read_text() + SLOW)
    arrange(TRIANGLE)
    # These two start first, and wait for their radios.
    daemons = [
        subprocess.Popen(["ip", "netns", "exec", f"n{n}", "primed", f"wlan{n}", "-c", CONFIG])
        for n in (1, 2)
    ]
    run(f"systemctl enable --now primed-radio@wlan0 && systemctl enable --now {UNIT}")
    assert ask(0, "status")["keys"] == 1, "ready means ready"
    return daemons


def counted(counter):
    return ask(0, "status")["counters"][counter]


def breaks_and_repairs():
    arrange(TRIANGLE)
    until(lambda: pings(3) and next_hop() == address(2))
    step("  one hop works; breaking it")
    arrange(CHAIN)
    until(lambda: pings() and next_hop() == address(1))
    step("  repaired over two hops")
    return until(lambda: pings(20))


def routes_and_repairs(first=False):
    for node in (1, 2):
        join(node)
    until(lambda: all(ask(node, "status") for node in range(3)))
    if first:  # no frame has failed yet, so the counters are not believed
        until(lambda: pings(3))
        assert counted("radio_evidence") == 0
    # The counters are read only while packets flow, and a slow guest may miss a break.
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    stream = subprocess.Popen(["ping", "-i0.2", "-w1500", address(2)], **quiet)
    try:
        until(lambda: breaks_and_repairs() and counted("radio_evidence") > 3)
    finally:
        stream.terminate()
    until(lambda: counted("links_lost"))

    udp = (socket.AF_INET, socket.SOCK_DGRAM)
    with socket_in(2, *udp) as sink, socket_in(0, *udp) as source:
        sink.bind(GROUP)
        sink.settimeout(2)
        request = socket.inet_aton(GROUP[0]) + bytes(4)
        sink.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        until(lambda: source.sendto(b"start", GROUP) and sink.recv(99))
        sent = {bytes([number]) * 1472 for number in range(10)}
        for datagram in sent:
            source.sendto(datagram, GROUP)
        sink.settimeout(PATIENCE)
        while sent:
            sent.discard(sink.recv(2000))
    # hwsim has a survey, but its busy time is a constant.
    until(lambda: pings() and ask(0, "status")["context"]["contention"] > 0)
    assert ask(0, "status")["context"]["contention_from"] == "traffic"
    arrange(TRIANGLE)


def reads_the_driver():
    with Wifi(socket.if_nametoindex("wlan0")) as wifi:
        assert wifi.rates() == (6, 54)  # primed-radio has raised the basic rates
        # hwsim has had mac80211's queues only since Linux 6.2.
        assert (wifi.backlog() is not None) == ("TXQS" in run("iw phy phy0 info"))
    run("iw dev wlan2 ibss leave; iw dev wlan2 ibss join slow 2412", 2)
    with inside(2), Wifi(socket.if_nametoindex("wlan2")) as wifi:
        until(lambda: wifi.rates() == (1, 54) and any(cell.joined for cell in wifi.cells()))
    run("iw dev wlan2 ibss leave", 2)
    join(2)
    until(pings)


def doctor_cures_a_stray_cell():
    assert problems() == {}
    stray = (
        "iw dev wlan2 ibss leave; iw dev wlan2 ibss join primed 2412 fixed-freq 06:00:00:00:00:01"
    )
    run(stray, 2)
    found = until(lambda: (found := problems(2)).keys() == {"cell", "rate"} and found)
    run(found["cell"], 2)
    until(pings)
    run("ip link set wlan2 down; iw dev wlan2 set type managed; ip link set wlan2 up", 2)
    run("iw dev wlan2 set power_save on", 2)
    assert problems(2).keys() >= {"mode", "power"}


def doctor_cures_forwarding():
    run("iw dev wlan0 set mesh_param mesh_fwding 1")
    run(problems()["forwarding"])
    assert problems() == {}


def ipv6_and_a_lan():
    """This kernel is older than `force_forwarding`, and the unit's sandbox must allow it all."""
    arrange(CHAIN)
    run("ip link add lan0 up type veth peer phone; ip link set phone up")
    run("ip address add 192.0.2.1/24 dev lan0")
    prefixes = 'announce = "192.0.2.0/24"\nreach = "192.0.0.0/16"\ngateway_timeout = 5\n'
    CONFIG.write_text(prefixes + CONFIG.read_text())
    for node in range(3):
        run(f"ip address add fd77::{node + 1}/64 dev wlan{node}", node)
        until(lambda: len(ask(node, "status")["interfaces"]) == 2)  # noqa: B023
    for node in (0, 2):
        until(lambda: ask(node, "reload"))  # noqa: B023
    for to in ("fd77::1", "192.0.2.1"):
        until(lambda: " 0 received" not in run(f"ping -c1 -W9 {to} || echo ' 0 received'", 2))  # noqa: B023
    # This kernel's verifier has taken the programs of both families, with the unit's capabilities.
    assert ask(0, "status")["fast_path"] == {"on": True, "reason": None}
    assert [lan["interface"] for lan in ask(0, "lans")["lans"]] == ["lan0"]
    arrange(TRIANGLE)


def systemd_keeps_it_running():
    status = Path(f"/proc/{unit('MainPID')}/status").read_text()
    assert not re.search(r"^Uid:\s+0\s", status, re.M)
    assert re.search(r"^CapBnd:\s+0+8000003000$", status, re.M)
    print(run(f"systemd-analyze security {UNIT} primed-radio@wlan0 | grep Overall"))

    step("  reloading")
    pid = unit("MainPID")
    run(f"primectl keygen >>/etc/primed/mesh.key; systemctl reload {UNIT}")
    assert (unit("MainPID"), ask(0, "status")["keys"]) == (pid, 2)
    for number, result in ((9, "signal"), (19, "watchdog")):
        step(f"  signal {number}")
        pid = unit("MainPID")
        os.kill(int(pid), number)
        until(lambda: str(ask(0, "status")["pid"]) != pid)  # noqa: B023
        until(pings)
        assert f"Failed with result '{result}'" in run(f"journalctl -u {UNIT}")
    assert "routing 10.77.0.1/24 on wlan0" in run(f"journalctl -u {UNIT} -p info..info -o cat")

    step("  cleaning up after a crash")
    drop_in = Path(f"/run/systemd/system/{UNIT}.service.d")
    drop_in.mkdir()
    (drop_in / "once.conf").write_text("[Service]\nRestart=no\n")
    run(f"systemctl daemon-reload; systemctl kill -s KILL {UNIT}")
    until(lambda: unit("ActiveState") == "failed")
    assert run("ip route show proto 67; tc filter show dev wlan0 egress") == ""
    assert run("tc filter show dev wlan0 ingress; ip -o link | grep prime0", check=False) == ""
    assert run("sysctl -n net.ipv4.conf.wlan0.forwarding net.ipv6.conf.all.forwarding") == "0\n0"


def main():
    daemons = set_up()
    try:
        step("IBSS")
        routes_and_repairs(first=True)
        reads_the_driver()
        doctor_cures_a_stray_cell()
        step("802.11s")
        setting("mode", "802.11s")
        run("systemctl restart primed-radio@wlan0")
        routes_and_repairs()
        doctor_cures_forwarding()
        step("IPv6, and a LAN")
        ipv6_and_a_lan()
        step("systemd")
        systemd_keeps_it_running()
        step("all steps passed")
    finally:
        for daemon in daemons:
            daemon.terminate()


if __name__ == "__main__":
    try:
        main()
    finally:
        print(run("journalctl -u 'primed*' -o short-monotonic --no-hostname", check=False))
