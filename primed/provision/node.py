"""Making a host a node that joins the mesh at every boot, and giving it its Wi-Fi back."""

import os
import re
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from primed import control, documents
from primed.daemon import config, keys
from primed.documents import DocumentError
from primed.programs import find_program, output_of
from primed.provision import files, radio
from primed.provision.shell import Shell, StepError

SETTINGS = Path("/etc/primed/primed.toml")
_ENABLED_UNITS = Path("/etc/systemd/system")
_COUNTRIES = Path("/usr/share/zoneinfo/iso3166.tab")
_KEY_FILE = "mesh.key"
_UNITS = ("primed-radio", "primed")
_PATIENCE, _POLL = 90, 0.5  # seconds. A Pi Zero takes a good part of that to start the daemon


def address_of(node: str) -> str:
    """A node's number stands for an address in a prefix of our choosing."""
    if not node.isdecimal():
        return node
    if not (len(node) <= 3 and 1 <= int(node) <= 254):
        raise DocumentError("a node's number is from 1 to 254; for more, give it an address")
    return f"10.77.0.{int(node)}/24"


def set_up(
    shell: Shell, name: str, wanted: Mapping[str, object], key: str | None, country: str | None
) -> None:
    """`wanted` has keys of `[radio]`. All that can be checked is, before anything is changed."""
    name = config.interface_named(name)
    if country is not None:
        _check_country(country)
    text = files.read_settings(SETTINGS)
    table = documents.parse_toml(text)
    for radio_key, value in wanted.items():
        documents.put(table, f"radio.{radio_key}", value)
    settings = config.without_keys(table | {"interfaces": [name], "costs": {}})
    if not settings.radio.address:
        raise DocumentError("NODE: missing; give this node a number from 1 to 254, or an address")
    key_file = str(table.get("key_file") or _KEY_FILE)
    key_path = SETTINGS.parent / key_file
    new_keys = files.keys_to_write(key_path, () if key is None else files.given_keys(key))
    if can := radio.abilities_of(name, settings.radio.frequency):
        radio.check(name, settings.radio, can)
    elif not shell.dry:
        raise StepError(f"there is no radio {name}; `iw dev` lists the radios")
    if any(_is_blocked(switch, "hard") for switch in _switches(name)):
        raise StepError(f"{name} is turned off by a switch or by the firmware; turn it on")
    if others := _routed_radios() - {name}:
        other = min(others)
        raise StepError(f"this host is a node on {other}; first run `primectl leave {other}`")
    _check_host(shell)

    checked = msgspec.structs.asdict(settings.radio)
    values = {"key_file": key_file} | {f"radio.{k}": checked[k] for k in wanted}
    if new_keys and shell.does(f"write {'the' if key else 'a new'} key to {key_path}"):
        keys.create(key_path, new_keys)
        if not key:
            notice = f"{key_path} has a new key; give that line to the other nodes with --key"
            print(notice, file=sys.stderr)
    if shell.does(f"set in {SETTINGS}: " + ", ".join(f"{k} = {v!r}" for k, v in values.items())):
        files.write_settings(SETTINGS, files.with_values(text, values))
    _unblock(shell, name, country)
    try:
        _start_units(shell, name)
    except StepError as error:
        raise StepError(f"{error}; `primectl leave {name}` gives the radio back") from error


def leave(shell: Shell, name: str) -> None:
    """The configuration and the key stay, for the next time."""
    name = config.interface_named(name)
    if not (shell.dry or name in _routed_radios() or Path("/sys/class/net", name).exists()):
        raise StepError(f"there is no radio {name}; `iw dev` lists the radios")
    _check_host(shell)
    spellings = dict.fromkeys((_escaped(name), name))
    shell.run("systemctl", "disable", "--now", *(u for s in spellings for u in _units(s)))
    if find_program("nmcli"):
        shell.run("nmcli", "device", "set", name, "managed", "yes", needed=False)


def wait_until_ready() -> bool:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(control.ControlError):
            return bool(control.ask("status"))
        time.sleep(_POLL)
    return False


def _check_country(code: str) -> None:
    """The kernel takes any two letters, and keeps its old rules for those that it does not know."""
    known = _COUNTRIES.read_bytes() if _COUNTRIES.exists() else None
    if not re.fullmatch("[A-Za-z]{2}", code) or (
        known and f"\n{code.upper()}\t".encode() not in known
    ):
        raise DocumentError("--country: expected a country's two letters in ISO 3166, such as GB")


def _check_host(shell: Shell) -> None:
    if not shell.dry and os.geteuid():
        raise StepError("this needs root; use sudo")
    if not (shell.dry or Path("/run/systemd/system").is_dir()):
        raise StepError("systemd is not running; run `primed-radio` and `primed` yourself")


def _unblock(shell: Shell, name: str, country: str | None) -> None:
    """Raspberry Pi OS blocks its radio until it knows the country. systemd remembers the switch."""
    if country and find_program("raspi-config"):
        shell.run("raspi-config", "nonint", "do_wifi_country", country.upper())
    elif country:
        shell.run("iw", "reg", "set", country.upper())
    if find_program("nmcli"):  # or NetworkManager blocks it again at the next boot
        shell.run("nmcli", "radio", "wifi", "on", needed=False)
    for switch in _switches(name):
        if _is_blocked(switch, "soft") and shell.does(f"unblock {name} in rfkill"):
            (switch / "soft").write_text("0")


def _switches(name: str) -> list[Path]:
    return list(Path("/sys/class/net", name).glob("phy80211/rfkill*"))


def _is_blocked(switch: Path, how: str) -> bool:
    return (switch / how).read_text().strip() == "1"


def _routed_radios() -> set[str]:
    """Those whose daemon starts at boot. A host runs only one."""
    units = _ENABLED_UNITS.glob("*.wants/primed@?*.service")
    return {config.interface_named(unit.stem.partition("@")[2]) for unit in units}


def _start_units(shell: Shell, name: str) -> None:
    radio_unit, daemon_unit = _units(_escaped(name))
    if _escaped(name) != name:  # they may have been enabled by hand under the plain name
        shell.run("systemctl", "disable", "--now", *_units(name))
    shell.run("systemctl", "enable", radio_unit, daemon_unit)
    shell.run("systemctl", "stop", daemon_unit)
    if not shell.run("systemctl", "restart", radio_unit, needed=False):
        log = ("--unit", radio_unit, "--identifier", "primed-radio", "--lines=1", "--output=cat")
        said = (output_of("journalctl", *log) or "").strip()
        raise StepError(said or f"{radio_unit} did not start; `journalctl -e` says why")
    shell.run("systemctl", "start", "--no-block", daemon_unit)


def _units(instance: str) -> list[str]:
    return [f"{unit}@{instance}.service" for unit in _UNITS]


def _escaped(name: str) -> str:
    """Write an interface's name as `systemd-escape` does."""
    return re.sub(r"[^\w.]|^\.", lambda found: rf"\x{ord(found[0]):02x}", name)
