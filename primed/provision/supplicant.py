"""An encrypted link, from wpa_supplicant: RSN in an IBSS cell, and SAE in an 802.11s mesh."""

import hashlib
import socket
import time
from collections.abc import Callable

from primed.daemon.config import RadioSettings
from primed.doctor.managers import OUR_SUPPLICANTS
from primed.provision.shell import Shell, StepError

_PATIENCE, _POLL = 60, 0.1  # seconds


def secret(key: bytes) -> str:
    """Derive the link's secret. Learning it does not give away the key that signs our frames."""
    return hashlib.blake2s(b"primed link", key=key).hexdigest()


def configuration(radio: RadioSettings, bssid: str, key: bytes) -> str:
    network: dict[str, object] = {"ssid": radio.name.encode().hex(), "frequency": radio.frequency}
    network |= {"fixed_freq": 1, "disable_ht40": 1, "disable_vht": 1}  # a channel of 20 MHz
    network |= {"proto": "RSN", "pairwise": "CCMP", "group": "CCMP"}
    if radio.mode == "ibss":
        network |= {"mode": 1, "bssid": bssid, "key_mgmt": "WPA-PSK", "psk": secret(key)}
    else:
        network |= {"mode": 5, "key_mgmt": "SAE", "sae_password": f'"{secret(key)}"'}
        network |= {"mesh_fwding": 0, "mesh_basic_rates": "60 120 240"}
    # With `ap_scan=2` it joins the cell that it is given, and does not first look for others.
    common = [f"ap_scan={2 if radio.mode == 'ibss' else 1}", "p2p_disabled=1", "pmf=1"]
    return "\n".join([*common, "network={", *(f"{k}={v}" for k, v in network.items()), "}\n"])


def start(shell: Shell, name: str, settings: str) -> None:
    """Return once it has joined. It reads the secret from a pipe, so no file ever holds it."""
    argv = ("-B", "-s", "-D", "nl80211", "-i", name, "-O", OUR_SUPPLICANTS, "-c", "/dev/stdin")
    shell.run("wpa_supplicant", *argv, given=f"ctrl_interface={OUR_SUPPLICANTS}\n{settings}")
    if shell.does("wait until wpa_supplicant has joined") and not _until(lambda: _has_joined(name)):
        raise StepError(
            f"wpa_supplicant could not join on {name}; `journalctl -t wpa_supplicant` says why"
        )


def stop(shell: Shell, name: str) -> None:
    if _ask(name, "PING") and shell.does("stop our wpa_supplicant"):
        _ask(name, "TERMINATE")
        _until(lambda: not _ask(name, "PING"))


def _has_joined(name: str) -> bool:
    if (status := _ask(name, "STATUS")) is None:
        raise StepError("wpa_supplicant has ended; `journalctl -t wpa_supplicant` says why")
    return "wpa_state=COMPLETED" in status.splitlines()


def _ask(name: str, command: str) -> str | None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.settimeout(_PATIENCE / 6)
        sock.bind("")  # an abstract name, which it can answer from inside the unit's sandbox
        try:
            sock.sendto(command.encode(), f"{OUR_SUPPLICANTS}/{name}")
            return sock.recv(1 << 12).decode(errors="replace")
        except OSError:
            return None


def _until(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(_POLL)
    return met
