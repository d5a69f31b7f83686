"""Runs in the guest, under systemd: the package's life, `primectl setup`, and encrypted links.

Release 39c5908 is in /job/release, and has been installed. Node 3 is a stranger without the key.
"""

import hashlib
import json
import os
import re
import select
import socket
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.vm.guest import (
    CHAIN,
    CONFIG,
    SLOW,
    add_radios,
    address,
    arrange,
    ask,
    pings,
    problems,
    run,
    setting,
    socket_in,
    step,
    until,
)

KEY = Path("/etc/primed/mesh.key")
INSTALL = "dpkg --install /job/primed_*.deb </dev/null"
RADIO, UNIT = "mesh-0", r"'primed-radio@mesh\x2d0'"
TEXT = b"in the clear, 16"
UDP = socket.AF_INET, socket.SOCK_DGRAM
EVERYONE = "10.77.0.255"


def fails(command, node=0):
    """Return what it says."""
    return run(f"! {command} 2>&1", node)


def program_of_the_daemon():
    return Path(f"/proc/{ask(0, 'status')['pid']}/cmdline").read_text()


def upgrades_from_the_release():
    run(f"primectl keygen {KEY}")
    setting("key_file", KEY.name)
    setting("address", f"{address(0)}/24")
    CONFIG.write_text(CONFIG.read_text() + SLOW)
    run("systemctl enable --now primed-radio@wlan0 && systemctl enable --now primed@wlan0")
    assert "/opt/primed/bin/python" in program_of_the_daemon()
    before = CONFIG.read_bytes(), KEY.read_bytes()
    step("  installing")
    run(INSTALL)
    assert (CONFIG.read_bytes(), KEY.read_bytes()) == before
    assert list(Path("/usr/lib/primed/trio/__pycache__").iterdir()), "or each start compiles it"
    until(lambda: "/usr/bin/python3" in program_of_the_daemon())
    assert ask(0, "status")["keys"] == 1
    assert run("systemctl is-enabled primed@wlan0 primed-radio@wlan0").split() == 2 * ["enabled"]
    assert run("find /etc/systemd/system -name 'primed*' -xtype l") == ""
    assert Path("/opt/primed/bin/primectl").resolve() == Path("/usr/bin/primectl")


def leaves_and_is_set_up_again():
    run("primectl leave wlan0")
    assert "type managed" in run("iw dev wlan0 info")
    assert run("ip -4 address show wlan0; find /etc/systemd/system -name 'primed*' -type l") == ""
    # As a fresh Pi has it, and with a name that systemd has to escape.
    run(f"ip link set wlan0 name {RADIO}; iw dev {RADIO} set power_save on")
    run("echo 1 | tee /sys/class/ieee80211/phy0/rfkill*/soft")
    before = CONFIG.read_bytes(), KEY.read_bytes()
    assert "holds another key" in fails(f"primectl setup {RADIO} 1 --key {'ab' * 32}")
    assert (CONFIG.read_bytes(), KEY.read_bytes()) == before


def set_up(mode, *, encrypt):
    flag = "--encrypt" if encrypt else "--no-encrypt"
    for node in (1, 2):
        given = f"--set radio.mode={mode} --set radio.encrypt={str(encrypt).lower()}"
        given += f" --set radio.address={address(node)}/24"
        run(f"primed-radio wlan{node} -c {CONFIG} {given}", node)
        until(lambda: ask(node, "status"))  # noqa: B023
    done = json.loads(run(f"primectl setup {RADIO} 1 --key {KEY} --mode {mode} {flag} --json"))
    assert {finding["status"] for finding in done["findings"]} <= {"note"}
    assert done["neighbors"] or done["findings"]
    assert {neighbor["address"] for neighbor in done["neighbors"]} <= {address(1)}
    assert run(f"iw dev {RADIO} get power_save") == "Power save: off"
    assert "width: 20 MHz," in run(f"iw dev {RADIO} info")  # and not "20 MHz (no HT)"
    if mode == "802.11s":
        assert run(f"iw dev {RADIO} get mesh_param mesh_nolearn") == "1"
    until(pings)


@contextmanager
def monitor():
    """Yield a list that gets every frame on the air."""
    frames, done = [], threading.Event()

    def listen():
        while True:
            with suppress(TimeoutError):
                frames.append(sock.recv(4000))
            if done.is_set() and not select.select([sock], [], [], 0)[0]:
                return

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) as sock:
        sock.bind(("hwsim0", 0))
        sock.settimeout(0.5)
        thread = threading.Thread(target=listen)
        thread.start()
        try:
            yield frames
        finally:
            done.set()
            thread.join()


def seen_on_the_air(to):
    """Send a text to node 2, two hops away, and return whether a monitor could read it."""
    with monitor() as frames, socket_in(2, *UDP) as sink, socket_in(0, *UDP) as source:
        sink.bind((to, 6969))
        sink.settimeout(2)
        if to.startswith("239."):
            request = socket.inet_aton(to) + bytes(4)
            sink.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        until(lambda: source.sendto(50 * TEXT, (to, 6969)) and sink.recv(2000))
    assert sum(len(frame) > 50 * len(TEXT) for frame in frames) >= 2
    return any(TEXT in frame for frame in frames)


def stranger_gets_in(*settings):
    """Whether node 1 hears a broadcast or a unicast of node 3's."""
    run(f"primed-radio wlan3 --set radio.address={address(3)}/24 {' '.join(settings)}", 3)
    there = run("cat /sys/class/net/wlan1/address", 1)
    run(f"ip neighbour add {address(1)} lladdr {there} dev wlan3", 3)
    with socket_in(1, *UDP) as sink, socket_in(3, *UDP) as source, monitor() as frames:
        sink.bind(("", 7777))
        sink.settimeout(0.25)
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for to in 20 * [EVERYONE, address(1)]:
            with suppress(OSError):
                source.sendto(TEXT, (to, 7777))
                return bool(sink.recv(99))
    ours = bytes.fromhex(run("cat /sys/class/net/wlan3/address", 3).replace(":", ""))
    assert any(ours in frame for frame in frames), "the stranger was on the air"
    return False


def is_private(mode):
    set_up(mode, encrypt=True)
    assert not seen_on_the_air(address(2))
    assert not seen_on_the_air("239.2.3.1")
    plain = f"--set radio.mode={mode}"
    assert not stranger_gets_in(plain)
    assert not stranger_gets_in(plain, "--set radio.encrypt=true --set key_file=/run/other.key")
    run("primed-radio wlan3 --down", 3)

    key = KEY.read_text().strip()
    secret = hashlib.blake2s(b"primed link", key=bytes.fromhex(key)).hexdigest()
    shown = run("journalctl --no-pager; cat /proc/[0-9]*/cmdline | tr '\\0' ' '; true")
    assert "wpa_supplicant -B" in shown
    assert secret not in shown
    assert key not in shown


def restarts_wpa_supplicant():
    pid = int(run(f"systemctl show --value -p MainPID {UNIT}"))
    assert Path(f"/proc/{pid}/comm").read_text() == "wpa_supplicant\n"
    os.kill(pid, 9)
    until(lambda: int(run(f"systemctl show --value -p MainPID {UNIT}")) not in (0, pid))
    until(lambda: run(f"systemctl is-active {UNIT}", check=False) == "active")
    until(pings)


def refuses_a_radio_without_ccmp():
    """hwsim makes such a radio if it is told which ciphers to offer."""
    family = int(run("genl ctrl get name MAC80211_HWSIM").split("ID: ")[1].split()[0], 16)
    new_radio, cipher_support, wep = 4, 24, 0x000FAC01
    body = struct.pack("=BB2xHHI", new_radio, 1, 8, cipher_support, wep)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 16) as sock:
        sock.send(struct.pack("=IHHII", 16 + len(body), family, 1, 1, 0) + body)
    name = until(lambda: run("ls /sys/class/ieee80211/phy4/device/net", check=False))
    assert "cannot encrypt in mode" in fails(f"primed-radio {name} -c {CONFIG}")
    assert run(f"ip link show {name} up; ip -4 address show {name}") == ""


def wireguard_protects_a_plain_link():
    """The recipe of docs/security.md, as a full tunnel beside a default `reach` too."""
    recipe = Path("docs/security.md").read_text()
    rules = recipe.split("```\ntable ip private")[1].split("```")[0].replace("wlan0", "wlan2")
    Path("/run/private.nft").write_text("table ip private" + rules)
    hooks = "".join(re.findall(r"(?m)^Post.*\n", recipe)).replace("/etc/wireguard", "/run")
    keys = {node: run("wg genkey") for node in (0, 2)}
    for node, peer, allowed in ((0, 2, "0.0.0.0/0"), (2, 0, "10.78.0.1/32")):
        Path(f"/run/wg{node}.conf").write_text(
            f"[Interface]\nAddress = 10.78.0.{node + 1}/24\nListenPort = 51820\n"
            f"PrivateKey = {keys[node]}\n{hooks if node == 2 else ''}"
            f"[Peer]\nPublicKey = {run(f'echo {keys[peer]} | wg pubkey')}\n"
            f"Endpoint = {address(peer)}:51820\nAllowedIPs = {allowed}\n"
        )
        run(f"wg-quick up /run/wg{node}.conf", node)
    CONFIG.write_text('reach = "0.0.0.0/0"\n' + CONFIG.read_text())
    until(lambda: ask(0, "reload"))
    run("ip address add 203.0.113.7 dev lo", 2)
    assert not seen_on_the_air("10.78.0.3")
    assert not seen_on_the_air("203.0.113.7")
    assert not pings()
    assert problems(0, RADIO) == {}
    for node in (0, 2):
        run(f"wg-quick down /run/wg{node}.conf", node)
    until(pings)


def starts_by_the_plain_name_too():
    run(f"primectl leave {RADIO}")
    run(f"systemctl enable primed-radio@{RADIO} primed@{RADIO}")
    run(f"ip link set {RADIO} name away; udevadm settle; ip link set away name {RADIO}")
    until(lambda: ask(0, "status")["interfaces"][0]["name"] == RADIO)


def is_removed_purged_and_installed_afresh():
    run("dpkg --remove primed")
    assert (CONFIG.exists(), KEY.exists(), Path("/usr/lib/primed").exists()) == (True, True, False)
    assert run(f"ip route show proto 67; ip -4 address show {RADIO}") == ""
    assert "/etc/primed" not in run("dpkg-statoverride --list", check=False)
    run("dpkg --purge primed")
    assert run("find /etc/primed* /etc/systemd /usr/local/bin -name 'prime[dc]*' || true") == ""
    run(INSTALL)
    said = run(f"primectl setup {RADIO} 7 2>&1")
    assert "has a new key" in said
    assert "no neighbour answers" in said
    status = ask(0, "status")
    assert (status["address"], status["keys"]) == ("10.77.0.7", 1)
    assert KEY.stat().st_mode & 0o777 == 0o640


def main():
    add_radios(4)
    arrange((*CHAIN, 0b111))
    run("ip link set hwsim0 up")
    step("upgrading")
    upgrades_from_the_release()
    run("primectl keygen /run/other.key")
    daemons = [
        subprocess.Popen(["ip", "netns", "exec", f"n{n}", "primed", f"wlan{n}", "-c", CONFIG])
        for n in (1, 2)
    ]
    try:
        step("leaving")
        leaves_and_is_set_up_again()
        step("encrypted IBSS")
        is_private("ibss")
        restarts_wpa_supplicant()
        step("encrypted 802.11s")
        is_private("802.11s")
        refuses_a_radio_without_ccmp()
        step("plain IBSS, where the same checks find the text and the stranger")
        set_up("ibss", encrypt=False)
        assert seen_on_the_air(address(2))
        assert stranger_gets_in()
        step("WireGuard")
        wireguard_protects_a_plain_link()
    finally:
        for daemon in daemons:
            daemon.terminate()
    step("by the plain name")
    starts_by_the_plain_name_too()
    step("removing")
    is_removed_purged_and_installed_afresh()
    step("all steps passed")


if __name__ == "__main__":
    try:
        main()
    finally:
        print(run("journalctl -u 'primed*' -o short-monotonic --no-hostname", check=False))
