"""Putting a radio in its cell, and taking it out."""

import hashlib
import socket

from primed.daemon.config import RadioSettings
from primed.documents import for_the_system, listed
from primed.linux.nl80211 import IBSS, MESH_POINT, Abilities, Wifi
from primed.provision import supplicant
from primed.provision.shell import Shell, StepError

_RATES = ("basic-rates", "6,12,24", "mcast-rate", "6")  # or broadcast goes at 1 Mb/s
_MODES = {"ibss": IBSS, "802.11s": MESH_POINT}


def abilities_of(name: str, frequency: int) -> Abilities | None:
    """Return None if there is no such radio."""
    try:
        with Wifi(socket.if_nametoindex(name)) as wifi:
            return wifi.abilities(frequency)
    except OSError:
        return None


def check(name: str, radio: RadioSettings, can: Abilities) -> None:
    """Refuse settings that the driver cannot follow, before anything has been changed."""
    able = can.encrypted_modes if radio.encrypt else can.modes
    if _MODES[radio.mode] in able:
        return
    cause = f"the driver of {name} has no mode {radio.mode}"
    if _MODES[radio.mode] in can.modes:
        cause = f"the driver of {name} cannot encrypt in mode {radio.mode}"
    cures = [f'set radio.mode to "{mode}"' for mode in _MODES if _MODES[mode] in able]
    cure = "use another radio" + ", or WireGuard as docs/security.md shows" * radio.encrypt
    raise StepError(f"{cause}; {cures[0] if cures else cure}")


def join(shell: Shell, name: str, radio: RadioSettings, keys: tuple[bytes, ...]) -> None:
    """If this fails, the radio is left down. So a link that was to be encrypted is never plain."""
    iw, can = ("iw", "dev", name), abilities_of(name, radio.frequency)
    leave(shell, name)
    try:
        if can:
            check(name, radio, can)
        # mac80211 changes this only in managed mode, and a Pi's driver only while the link is up.
        shell.run(*iw, "set", "power_save", "off", needed=False)
        if not radio.encrypt:
            shell.run(*iw, "set", "type", "ibss" if radio.mode == "ibss" else "mp")
        shell.run("ip", "link", "set", "dev", name, "up")
        shell.run(*iw, "set", "power_save", "off", needed=False)
        if radio.encrypt:
            supplicant.start(shell, name, supplicant.configuration(radio, _bssid(radio), keys[0]))
            shell.run(*iw, "set", "mcast_rate", "6", needed=False)
        else:
            _join_in_plain(shell, name, radio, ht=bool(can and _MODES[radio.mode] in can.ht_modes))
        if radio.mode == "802.11s":  # send straight to each neighbour, with no path discovery
            shell.run(*iw, "set", "mesh_param", "mesh_nolearn", "1", needed=False)
        for address in listed(radio.address):
            broadcast = () if ":" in address else ("broadcast", "+")
            shell.run("ip", "address", "add", address, *broadcast, "dev", name)
    except StepError:
        leave(shell, name)
        raise


def leave(shell: Shell, name: str) -> None:
    shell.run("iw", "dev", name, "info")  # fail here if the interface is not a radio
    supplicant.stop(shell, name)
    shell.run("ip", "link", "set", "dev", name, "down")
    shell.run("ip", "address", "flush", "dev", name)
    shell.run("iw", "dev", name, "set", "type", "managed", needed=False)


def _join_in_plain(shell: Shell, name: str, radio: RadioSettings, *, ht: bool) -> None:
    iw, cell = ("iw", "dev", name), for_the_system(radio.name)
    channel = [str(radio.frequency), *["HT20"] * ht]
    if radio.mode == "ibss":
        shell.run(*iw, "ibss", "join", cell, *channel, "fixed-freq", _bssid(radio), *_RATES)
    else:
        shell.run(*iw, "mesh", "join", cell, "freq", *channel, *_RATES, "mesh_fwding=0")


def _bssid(radio: RadioSettings) -> str:
    """With one BSSID for a name, nodes that start apart still form one cell."""
    return (b"\x02" + hashlib.sha256(radio.name.encode()).digest()[:5]).hex(":")
