"""The commands that need no daemon."""

import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from scapy.all import IP, UDP, Ether, wrpcap

from primed import layers
from primed.daemon import config
from primed.documents import DocumentError
from tests.forks import run

CHECKOUT = Path(__file__).parents[2]
KEY = "0123456789abcdef" * 4


def keys_in(tmp_path, content):
    (tmp_path / "key").write_bytes(content if isinstance(content, bytes) else content.encode())
    return config.load(None, key_file=str(tmp_path / "key")).keys


def test_keygen_makes_a_private_file_and_overwrites_none(tmp_path):
    path = tmp_path / "mesh.key"
    assert run("primectl", "keygen", path).returncode == 0
    first = path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert (run("primectl", "keygen", path).returncode, path.read_text()) == (1, first)
    assert len(keys_in(tmp_path, first + run("primectl", "keygen").stdout)) == 2


@pytest.mark.parametrize(
    "saved",
    [
        KEY.upper(),
        f"# Grüße\r\n\r\n  {KEY}  # since May\r\n{KEY}\r\n",
        f"{KEY}\r\n".encode("utf-16"),
        KEY.encode("utf-8-sig"),
    ],
    ids=range(4),
)
def test_a_key_saved_another_way_is_the_same_key(tmp_path, saved):
    assert keys_in(tmp_path, saved) == (bytes.fromhex(KEY),)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "holds no key"),
        (f"\n{KEY[:-1]}", "line 2 has 63 hex digits"),
        (f"0x{KEY}", "line 1 has something other than hex digits"),
        ("\n".join(f"{n}{KEY[1:]}" for n in range(5)), "5 keys, and the limit is 4"),
        ("#" * 20_000, "larger than the limit of 16 KiB"),
    ],
    ids=range(5),
)
def test_a_wrong_key_file_is_named_and_never_quoted(tmp_path, content, complaint):
    with pytest.raises(DocumentError, match=complaint) as refusal:
        keys_in(tmp_path, content)
    assert KEY[1:20] not in str(refusal.value)


@pytest.mark.parametrize("value", ["", KEY, "/no/such/file"])
def test_a_key_file_that_is_not_there_never_means_no_key(value):
    done = run("primed", "--check", "--key-file", value)
    assert (done.returncode, KEY in done.stderr) == (2, False)


def test_the_example_configuration_is_valid_as_it_is_and_uncommented(tmp_path):
    example = CHECKOUT / "systemd/primed.toml"
    assert config.load(example) == config.load(None, ["greet=true"])
    (tmp_path / "mesh.key").write_text(KEY)
    (tmp_path / "primed.toml").write_text(re.sub(r"(?m)^#(\w)", r"\1", example.read_text()))
    given = ["greet=true", "radio.address=10.77.0.1/24", f"key_file={tmp_path}/mesh.key"]
    given += ["announce=192.168.5.0/24", "reach=192.168.0.0/16, 0.0.0.0/0"]
    given += ["broadcast_ports=14550", "position=gpsd", "parameters.radio_range=180"]
    assert config.load(tmp_path / "primed.toml") == config.load(None, given)


def test_the_radios_name_stays_one_word_and_its_address_is_required():
    settings = ("--set", "radio.address=10.77.0.1/24", "--set", "radio.name=a b; $(c)")
    printed = run("primed-radio", "wlan0", "--print", *settings).stdout
    assert "ibss join 'a b; $(c)' 2412 fixed-freq 02:" in printed
    for wrong in ("", "10.77.0.1", "10.77.0/24", "10.77.0.0/24", "10.77.0.255/24"):
        done = run("primed-radio", "wlan0", "--print", "--set", f"radio.address={wrong}")
        assert (done.returncode, "radio.address" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("command", "typed", "offered"),
    [
        ("primectl", "do", "doctor"),
        ("primectl", "routes --w", "--why"),
        ("primed", "--k", "--key-file"),
        ("primectl", "doctor lo", "lo"),
    ],
)
def test_bash_completes(command, typed, offered):
    script = run(command, "--completion", "bash").stdout
    script += f"""
        COMP_WORDS=({command} {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        _shtab_{command}; echo "${{COMPREPLY[@]}}"
    """
    assert subprocess.check_output(["bash", "-c", script], text=True).strip() == offered


def test_sniff_reads_a_capture_that_was_cut_short_and_refuses_what_is_none(tmp_path):
    path = tmp_path / "cut.pcap"
    head = Ether(src="02:00:00:00:00:01", dst="ff:ff:ff:ff:ff:ff") / IP(
        src="10.0.0.1", dst="10.0.0.2"
    )
    wrpcap(str(path), [head / UDP() / layers.Frame(messages=[layers.Probe(id=n)]) for n in (1, 2)])
    path.write_bytes(path.read_bytes()[:-3])
    lines = run("primectl", "sniff", "-r", path).stdout.splitlines()
    assert [line.split(" > ")[1] for line in lines] == [
        "10.0.0.2 probe id=1",
        "10.0.0.2 malformed size=5",
    ]
    for wrong in (CHECKOUT / "README.md", tmp_path / "none", "/dev/null"):
        done = run("primectl", "sniff", "-r", wrong)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr


@pytest.mark.parametrize("name", ["caf\u00e9", "cafe\u0301"], ids=["composed", "decomposed"])
@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_an_accent_gives_one_cell_however_it_is_typed_and_in_any_locale(tmp_path, name, locale):
    (tmp_path / "cl\u00e9").write_text(KEY)
    settings = f'key_file = "cl\u00e9"\nradio = {{ address = "10.77.0.1/24", name = "{name}" }}'
    (path := tmp_path / "primed.toml").write_bytes(settings.encode())
    env = os.environ | {"LC_ALL": locale, "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for more in ([], ["--set", f"radio.name={name}".encode()]):
        argv = [sys.executable, "-Pm", "primed.cli.radio", "wlan0", "--print", "-c", path, *more]
        printed = subprocess.run(argv, env=env, capture_output=True, check=True).stdout
        # The BSSID is the one that release 39c5908 gave the composed name.
        assert "join 'caf\u00e9' 2412 fixed-freq 02:85:0f:7d:c4:39 ".encode() in printed
