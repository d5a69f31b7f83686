"""`primectl setup`, as far as it needs no radio. tests/vm/packaged.py runs it for real."""

import codecs
import re
import shutil
import subprocess

import pytest

from primed.cli import setting_up
from primed.daemon import config
from primed.doctor import radio as radio_checks
from primed.documents import DocumentError, parse_toml
from primed.linux.nl80211 import IBSS, MESH_POINT, Abilities, Cell
from primed.provision import files, node, radio
from primed.provision.shell import Shell, StepError
from tests.cli.test_commands import CHECKOUT, KEY
from tests.forks import run

VALUES = {"key_file": "mesh.key", "radio.address": "10.77.0.2/24", "radio.name": 'a "b"\\ #c'}
SHIPPED = (CHECKOUT / "systemd/primed.toml").read_text()
PI = Abilities(modes={IBSS}, ht_modes=set(), encrypted_modes=set())


def names_in(folder):
    return [path.name for path in folder.iterdir()]


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.setattr(node, "SETTINGS", tmp_path / "primed.toml")
    node.SETTINGS.write_text(SHIPPED)
    return node.SETTINGS


def test_a_key_goes_where_its_example_stood_and_all_else_stays():
    edited = files.with_values(SHIPPED, VALUES)
    changed = [b for a, b in zip(SHIPPED.split("\n"), edited.split("\n"), strict=True) if a != b]
    assert changed == [
        'key_file = "mesh.key"',
        'address = "10.77.0.2/24"',
        'name = "a \\"b\\"\\\\ #c"',
    ]
    assert files.with_values(edited, VALUES) == edited


@pytest.mark.parametrize(
    "text",
    [
        "",
        "greet = true # mine",
        "[parameters]\nhorizon = 9 # mine\n#key_file = 'x'\n#name = 'x'",
        "Key-File = 'old' # mine\n[RADIO]\nAddress = '10.1.0.1/16'\nmode = '802.11s'",
        "radio = { mode = '802.11s' } # mine",
        "radio.mode = '802.11s' # mine\ngreet = true\n[parameters]",
        "[radio]\n#address = broken\naddress = '10.1.0.1/16' # mine",
    ],
)
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_edited_however_it_was_written(tmp_path, text, saved):
    (path := tmp_path / "primed.toml").write_text(text, encoding=saved, newline="\r\n")
    path.chmod(0o640)
    files.write_settings(path, files.with_values(files.read_settings(path), VALUES))
    before, after = parse_toml(text), parse_toml(path.read_text())
    given = {"address": VALUES["radio.address"], "name": VALUES["radio.name"]}
    assert after == before | {"key_file": "mesh.key", "radio": before.get("radio", {}) | given}
    assert ("# mine" in path.read_text()) == ("# mine" in text)
    assert (path.stat().st_mode & 0o777, names_in(tmp_path)) == (0o640, ["primed.toml"])


def test_a_key_may_be_given_as_it_is_or_in_a_file_and_is_never_overwritten(tmp_path):
    (path := tmp_path / "key").write_bytes(codecs.BOM_UTF8 + KEY.upper().encode() + b"\r\n")
    keys = files.given_keys(KEY)
    assert files.given_keys(str(path)) == keys == (bytes.fromhex(KEY),)
    assert files.keys_to_write(tmp_path / "none", keys) == keys
    assert files.keys_to_write(path, keys) == files.keys_to_write(path, ()) == ()
    with pytest.raises(DocumentError, match="holds another key"):
        files.keys_to_write(path, files.given_keys("ab" * 32))
    with pytest.raises(DocumentError, match=r"^--key: has 63 hex digits"):
        files.given_keys(KEY[1:])


def test_print_shows_the_steps_but_not_the_key_and_changes_nothing(settings, capfd):
    node.set_up(Shell(dry=True), "mesh-0", {"address": node.address_of("2")}, KEY, None)
    printed = capfd.readouterr().out
    assert "radio.address = '10.77.0.2/24'" in printed
    assert (
        r"systemctl enable 'primed-radio@mesh\x2d0.service' 'primed@mesh\x2d0.service'" in printed
    )
    assert KEY not in printed
    assert (names_in(settings.parent), settings.read_text()) == (["primed.toml"], SHIPPED)


@pytest.mark.parametrize("name", ["wlan0", "mesh-0", ".a_b.c", "a@b\\"])
def test_a_units_name_is_escaped_as_systemd_does_and_read_back(name):
    if not shutil.which("systemd-escape"):
        pytest.skip("systemd is not installed")
    escaped = subprocess.check_output(["systemd-escape", name], text=True).strip()
    assert node._escaped(name) == escaped
    assert config.load(None, interfaces=[escaped]).interfaces == (name,)


@pytest.mark.parametrize(
    ("wanted", "complaint"),
    [
        ({"address": "10.77.0.2"}, "radio.address"),
        ({"address": "239.1.1.1/24"}, "cannot be the address of a node"),
        ({"address": "127.0.0.2/8"}, "cannot be the address of a node"),
        ({"address": ""}, "NODE: missing"),
        ({}, "NODE: missing"),
        ({"mode": "ap"}, "choose from ibss"),
    ],
)
def test_a_wrong_setting_is_refused_before_anything_is_written(settings, wanted, complaint):
    with pytest.raises(DocumentError, match=complaint):
        node.set_up(Shell(dry=False), "wlan0", wanted, KEY, None)
    assert names_in(settings.parent) == ["primed.toml"]


@pytest.mark.parametrize(
    ("text", "key", "country", "complaint"),
    [
        ("", "", None, "--key: it is empty"),
        ("", "/dev/null", None, "--key /dev/null: it holds no key"),
        ("", KEY, "GBR", "--country"),
        (f"key_file = '{KEY}'", None, None, "not the key"),
        ("key_file = '/home/pi/mesh.key'", KEY, None, "the service cannot see"),
    ],
)
def test_a_key_or_a_country_that_cannot_work_is_refused(settings, text, key, country, complaint):
    settings.write_text(text)
    with pytest.raises(DocumentError, match=complaint):
        node.set_up(Shell(dry=False), "wlan0", {"address": "10.0.0.1/8"}, key, country)
    assert names_in(settings.parent) == ["primed.toml"]


def test_a_second_radio_is_refused_while_the_first_is_set_up(settings, monkeypatch, capfd):
    monkeypatch.setattr(node, "_ENABLED_UNITS", settings.parent)
    (wants := settings.parent / "a.device.wants").mkdir()
    (wants / r"primed@mesh\x2d0.service").touch()
    settings.write_text("radio.address = '10.0.0.1/8'")
    with pytest.raises(StepError, match="first run `primectl leave mesh-0`"):
        node.set_up(Shell(dry=True), "wlan1", {}, KEY, None)
    node.set_up(Shell(dry=True), "mesh-0", {}, KEY, None)
    assert "systemctl enable" in capfd.readouterr().out


def test_leave_names_a_radio_that_is_not_there():
    done = run("primectl", "leave", "wlan-none")
    assert (done.returncode, "there is no radio wlan-none" in done.stderr) == (1, True)


def test_a_daemon_that_does_not_start_is_a_problem(monkeypatch):
    monkeypatch.setattr(node, "_PATIENCE", 0)
    monkeypatch.setattr(setting_up, "run_checks", lambda _: [])
    _, (finding,) = setting_up.outcome("wlan0")
    assert (finding.status, finding.message) == ("problem", "primed has not started")


@pytest.mark.parametrize("argv", [("2", KEY), (KEY,), ("2", "--key", f"{KEY[:32]}:{KEY[33:]}")])
def test_an_error_never_shows_a_key_that_was_typed_in_the_wrong_place(argv):
    done = run("primectl", "setup", "wlan0", *argv, "--print")
    assert done.returncode == 2
    assert not re.search("[0-9a-f]{20}", done.stderr)


def test_the_radio_is_set_up_whatever_costs_other_interfaces_have(tmp_path):
    (path := tmp_path / "primed.toml").write_text("costs.eth0 = 2\nradio.address = '10.0.0.1/8'")
    assert "ibss join" in run("primed-radio", "wlan0", "-c", str(path), "--print").stdout


@pytest.mark.parametrize("number", ["0", "255", "9" * 5000])
def test_a_nodes_number_has_to_fit_the_prefix(number):
    done = run("primectl", "setup", "wlan0", number, "--print")
    assert (done.returncode, "from 1 to 254" in done.stderr) == (2, True)


def test_encryption_needs_a_key_and_shows_no_secret(tmp_path):
    (tmp_path / "key").write_text(KEY)
    argv = (
        "primed-radio",
        "wlan0",
        "--print",
        "--set",
        "radio={address='10.0.0.1/8',encrypt=true}",
    )
    assert "needs a `key_file`" in run(*argv).stderr
    printed = run(*argv, "--set", f"key_file={tmp_path}/key").stdout
    assert "wpa_supplicant" in printed
    assert "ibss join" not in printed
    assert max(map(len, printed.split())) < 32


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"encrypt": True}, "cannot encrypt in mode ibss; use another radio, or WireGuard"),
        ({"mode": "802.11s"}, 'has no mode 802.11s; set radio.mode to "ibss"'),
    ],
)
def test_what_a_pis_radio_cannot_do_is_refused_with_its_cause(settings, complaint):
    radio.check("wlan0", config.RadioSettings(), PI)
    with pytest.raises(StepError, match=complaint):
        radio.check("wlan0", config.RadioSettings(**settings), PI)
    radio.check("wlan0", config.RadioSettings(**settings), Abilities(*3 * [{IBSS, MESH_POINT}]))


@pytest.mark.parametrize(("driver", "status"), [("brcmfmac", "note"), ("ath9k", "problem")])
def test_doctor_offers_no_cure_for_a_rate_that_a_pi_ignores(tmp_path, monkeypatch, driver, status):
    (tmp_path / "wlan0/device/driver").mkdir(parents=True)
    (tmp_path / "wlan0/device/driver/module").symlink_to(f"/sys/module/{driver}")
    monkeypatch.setattr(radio_checks, "_DEVICES", str(tmp_path))
    cell = Cell("02:00:00:00:00:01", b"primed", 2412, ad_hoc=True, joined=True, lowest_rate=1)
    *_, rate = radio_checks._check_cell([cell], "wlan0", None)
    assert (rate.status, "1 Mb/s" in rate.message) == (status, True)
