"""The Wi-Fi settings that break a mesh, or slow it."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from primed.doctor import managers
from primed.doctor.findings import Finding
from primed.documents import printable
from primed.linux.nl80211 import BAND_END, IBSS, MESH_POINT, Cell, Wifi

_DEVICES, _PI_DRIVER = "/sys/class/net", "brcmfmac"
_GOOD_RATE = 6.0  # Mb/s: the lowest of OFDM


def check(wifi: Wifi, name: str, *, wants_encryption: bool) -> Iterator[Finding]:
    if not wifi:
        yield Finding("mode", "note", f"{name} is not Wi-Fi, so there are no radio checks")
        return
    word, (mode, frequency) = shlex.quote(name), wifi.mode()
    restart, encrypted = f"systemctl restart primed-radio@{word}", managers.is_encrypted(name)
    if encrypted:
        yield Finding("encryption", "ok", f"wpa_supplicant encrypts the link on {name}")
    elif wants_encryption:
        message = f"`radio.encrypt` is set, but `primed-radio` has not encrypted {name}"
        yield Finding("encryption", "problem", message, restart)

    if mode == IBSS:
        # Joining by hand would leave the link plain.
        yield from _check_cell(wifi.cells(), name, restart if encrypted else None)
    elif mode == MESH_POINT:
        yield from _check_mesh_point(wifi, name, frequency)
    else:
        message = f"{name} is in neither IBSS nor 802.11s mode"
        yield Finding("mode", "problem", message, restart)

    if wifi.saves_power():
        message = f"power saving is on, so {name} delays and misses frames"
        # Most drivers change it only in managed mode, which `primed-radio` passes through.
        cure = f"iw dev {word} set power_save off || {restart}"
        yield Finding("power", "problem", message, cure)
    else:
        yield Finding("power", "ok", "power saving is off")


def _check_cell(cells: list[Cell], name: str, restart: str | None) -> Iterator[Finding]:
    ours = next((cell for cell in cells if cell.joined), None)
    if ours is None:
        return  # it has no carrier, which another check reports
    duplicates = [c for c in cells if c.ad_hoc and c.ssid == ours.ssid and c.bssid != ours.bssid]
    if duplicates:
        others = ", ".join(f"{cell.bssid} at {cell.frequency} MHz" for cell in duplicates)
        message = f"{name} is in the IBSS cell {ours.bssid}, but others of its name are in {others}"
        # Every node picks the same cell, so that they all get the same advice.
        agreed = min([ours, *duplicates], key=lambda cell: cell.bssid)
        yield Finding("cell", "problem", message, restart or _rejoin(name, agreed))
    else:
        message = f"{name} is in the IBSS cell {ours.bssid}, at {ours.frequency} MHz"
        yield Finding("cell", "ok", f"{message}, and has heard no other of its name")

    if _driver_of(name) == _PI_DRIVER:
        message = "a Raspberry Pi's own radio ignores the rates that it is given, and broadcasts at"
        yield Finding("rate", "note", f"{message} {ours.lowest_rate or 1:g} Mb/s")
    elif restart:
        message = "wpa_supplicant leaves the basic rates low, so beacons go slower than broadcasts"
        yield Finding("rate", "note", message)
    elif ours.lowest_rate is None:
        yield Finding("rate", "note", "the driver does not tell the rate of broadcasts")
    elif ours.lowest_rate < _GOOD_RATE:
        message = f"broadcast goes at {ours.lowest_rate:g} Mb/s, unless mcast-rate was set"
        yield Finding("rate", "problem", message, _rejoin(name, ours))
    else:
        yield Finding("rate", "ok", f"broadcast goes at {ours.lowest_rate:g} Mb/s or more")


def _check_mesh_point(wifi: Wifi, name: str, frequency: int | None) -> Iterator[Finding]:
    word = shlex.quote(name)
    if wifi.forwards():
        message = f"802.11s forwards on {name}, so it floods our broadcasts and hides the hops"
        yield Finding(
            "forwarding", "problem", message, f"iw dev {word} set mesh_param mesh_fwding 0"
        )
    else:
        yield Finding("forwarding", "ok", "802.11s forwarding is off")
    if frequency and frequency < BAND_END:
        message = "broadcast goes at 1 Mb/s unless mcast-rate was set, which cannot be read back"
        yield Finding("rate", "note", message, f"iw dev {word} set mcast_rate 6")


def _driver_of(name: str) -> str:
    return Path(_DEVICES, name, "device/driver/module").resolve().name


def _rejoin(name: str, cell: Cell) -> str:
    """Return the commands that join a cell. The SSID is untrusted, so it is cleaned and quoted."""
    ssid = printable(cell.ssid.decode(errors="replace"))
    word = shlex.quote(name)
    return (
        f"iw dev {word} ibss leave; iw dev {word} ibss join {shlex.quote(ssid)} {cell.frequency}"
        f" fixed-freq {cell.bssid} basic-rates 6,12,24 mcast-rate 6"
    )
