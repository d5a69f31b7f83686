import re
import tomllib
from ipaddress import ip_address, ip_network
from pathlib import Path

import msgspec
import pytest

from primed.daemon import config, prefixes
from primed.documents import DocumentError
from primed.protocol.layers.gateways.messages import Span
from tests import forks

GOOD = """# Grüße
interfaces = ["wlan0"]
control_port = 7000
groups = ["239.0.0.0/8", "224.0.0.251"]

[parameters]
period = 2
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments, **flags):
        path = tmp_path / "primed.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return config.load(path, assignments, **flags)

    return load


def carries(settings, address):
    return any(ip_address(address) in prefix for prefix in settings.groups)


def test_the_command_line_overrides_the_file_which_overrides_the_defaults(load):
    settings = load(GOOD, "parameters.horizon=9", "Control-Port=8000", interfaces=["wlan1"])
    assert (settings.interfaces, settings.control_port, settings.data_port) == (
        ("wlan1",),
        8000,
        6741,
    )
    assert (settings.parameters.period, settings.parameters.horizon) == (2, 9)


def test_link_local_groups_are_carried_only_if_listed(load):
    addresses = ["224.0.0.1", "224.0.0.251", "224.0.1.1", "239.255.255.250"]
    assert [carries(load(""), a) for a in addresses] == [False, False, True, True]
    assert [carries(load(GOOD), a) for a in addresses] == [False, True, False, True]
    addresses = ["ff01::1", "ff02::fb", "ff12::8384", "ff05::c", "ff3e::1"]
    assert [carries(load(""), a) for a in addresses] == [False, False, False, True, True]
    listed = load("groups = 'ff00::/8, FF02::FB'")
    assert [carries(listed, a) for a in addresses] == [False, True, False, True, True]


@pytest.mark.parametrize("written", ["[7, 14550]", '"14550, 7"', '["7", 14550, 7]'])
def test_broadcast_ports_may_be_listed_in_any_way(load, written):
    assert load(f"broadcast_ports = {written}").broadcast_ports == (7, 14550)


@pytest.mark.parametrize("part", ["a.", "'a'.", '"a.\\"" . ', "1\t.\t"])
@pytest.mark.parametrize(
    "place", ["{} = 1", "[{}]", "[[{}]]", "a = {{ {} = 1 }}", "b = '''#\"''''\na = [{{ {} = 1 }}]"]
)
def test_a_key_of_too_many_parts_is_refused_before_it_is_parsed(load, monkeypatch, place, part):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(DocumentError, match="nested deeper than the limit of 16"):
        load(place.format(part * 20_000 + "a"))


def test_dots_in_text_and_comments_are_no_key(load):
    dots = "a." * 16
    for quote in ("'", '"', "'''", '"""'):
        assert load(f"# {dots}a\nradio.name = {quote}{'.a' * 16}{quote}").radio.name == ".a" * 16


def test_prefixes_may_overlap_and_repeat_and_an_address_is_a_prefix(load):
    settings = load(
        "reach = '10.0.0.0/8'", reach=["0.0.0.0/0", " FD05::/64", "192.0.2.7", "0.0.0.0/0"]
    )
    assert list(map(str, settings.reach)) == ["0.0.0.0/0", "fd05::/64", "192.0.2.7/32"]


def test_a_cost_finds_its_interface_whatever_the_name(load):
    settings = load('[costs]\nbr-LAN = 2\n"eth0.7" = 0.5', interfaces=["br-LAN", "eth0.7", "wlan0"])
    assert list(map(settings.cost_of, settings.interfaces)) == [2, 0.5, 1]


@pytest.mark.parametrize(
    ("reach", "offered", "into_the_mesh"),
    [
        ("0.0.0.0/0", "0.0.0.0/0", []),
        ("192.168.0.0/16", "0.0.0.0/0", ["192.168.0.0/16"]),
        ("10.0.0.0/8", "10.0.0.0/10", ["10.128.0.0/9", "10.64.0.0/10"]),
    ],
)
def test_what_a_node_offers_is_not_sent_back_into_the_mesh(reach, offered, into_the_mesh):
    span = Span.of(ip_network(offered), ip_network(offered).prefixlen)
    assert list(map(str, prefixes.caught([ip_network(reach)], [span]))) == into_the_mesh


@pytest.mark.parametrize(
    "saved",
    [
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.encode("utf-32"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", "\r"),
        GOOD.replace("control_port", "Control-Port").replace("parameters", "PARAMETERS"),
        'protocol = "PRIME"\n' + GOOD,
    ],
    ids=range(8),
)
def test_a_file_saved_another_way_means_the_same(load, saved):
    assert load(saved) == load(GOOD)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('position = "12.4, 181"', "position: expected"),
        ('position = "nan, 0"', "position: expected"),
        ("position = [1, 2, 3]", "position: expected"),
        ('position = "gpsd://host:99999"', "position: expected"),
        ('position = "gpsd://a..b"', "position: expected"),
        ("parameters.suppression = 'x'", "'x' is unknown; choose from adaptive, fixed, off"),
        ("contol_port = 1", "contol_port: unknown key; did you mean `control_port`?"),
        ("control_port = 70000", "control_port: expected a whole number <= 65535"),
        ('control_port = "x"', "control_port: expected a whole number, got text"),
        ("control_port = 6741", "data_port: must differ"),
        ("data_port = 1\nData_Port = 2", "data_port: set twice"),
        ("[parameters]\nperiod = 0", "parameters.period: expected a number >= 0.1"),
        ("[parameters]\nperiod = nan", "parameters.period: expected a finite number"),
        ("[parameters]\nperid = 1", "parameters.perid: unknown key; did you mean `period`?"),
        ("[parameters]\nbundle_delay = 2", "`bundle_delay` must be at most a quarter"),
        ('protocol = "ospf"', "protocol: 'ospf' is unknown; choose from prime"),
        ('groups = ["10.0.0.0/8"]', "groups: 10.0.0.0/8 is not multicast"),
        ('groups = ["239.1.1.1/8"]', "has host bits set"),
        ('groups = "ff02::/16"', "has groups that IPv6 itself needs on the link"),
        ('announce = "192.168.5.1/24"', "has host bits set; write 192.168.5.0/24 for the network"),
        ('announce = "192.168.5.0/33"', "announce: '192.168.5.0/33' is not a prefix"),
        ('reach = "10.0.0.0/0.0.0.255"', "is not a prefix"),
        ('reach = "fe80::/64"', "reach: fe80::/64 is never routed"),
        ('reach = "0.0.0.0"', "for everything, write 0.0.0.0/0"),
        ('reach = "239.0.0.0/8"', "is multicast"),
        (f"reach = {[f'10.{n}.0.0/16' for n in range(33)]}", "33 prefixes, and the limit is 32"),
        ('families = "ipv4"\nreach = "::/0"', 'reach: ::/0 needs "ipv6" in `families`'),
        ("families = []", "families: name ipv4, ipv6 or both"),
        ('joins = "224.0.0.251"', "joins: 224.0.0.251 is not carried"),
        ('joins = "239.1.0.0/16"', "is a prefix; name each group"),
        ('interfaces = "a"\ncosts.b = 2', "costs.b: not one of the interfaces"),
        ("costs.a = 0", "expected a number >= 0.125"),
        ('interfaces = "a"\nlans = "a"', "lans: a is an interface of the mesh"),
        ('interfaces = ["../all"]', "interfaces: '../all' cannot be"),
        ("format = 2\nnew = 1", "format: this release reads format 1"),
        ("\n\ngroups = [", "not valid TOML"),
        ("a = " + "[" * 5000, "nested deeper"),
        (
            "horizon = 5",
            "horizon: unknown key; it belongs in [parameters], as `parameters.horizon`",
        ),
        ("[radio]\ngroups = []", "radio.groups: unknown key; it belongs at the top, above any"),
        ("[parameters]\ngreet = true", "parameters.greet: unknown key; it belongs at the top"),
        ("[parameters]\nmode = 'ibss'", "it belongs in [radio], as `radio.mode`"),
        ("broadcast_ports = [0]", "broadcast_ports: '0' is not a UDP port"),
        ("broadcast_ports = 6741", "broadcast_ports: 6741 is a port of the daemon itself"),
        (f"broadcast_ports = {list(range(1, 18))}", "17 of them, and the limit is 16"),
        ("broadcast_ports = 7\nfamilies = 'ipv6'", 'broadcasts need "ipv4"'),
        ("#" * 300_000, "larger than the limit of 256 KiB"),
        ("\n# Grüße".encode("cp1252"), "line 2 is not valid text"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_a_mistake_is_named(load, content, complaint):
    with pytest.raises(DocumentError, match=r"primed\.toml: .*" + re.escape(complaint)):
        load(content)


@pytest.mark.parametrize(
    ("argv", "status"),
    [
        (["--check"], 0),
        (["--version"], 0),
        ([], 2),
        (["--nonsense"], 2),
        (["--check", "-c", "/no/such\nfile"], 2),
        (["--check", "--set", "period"], 2),
        (["--check", "--protocol", "rip"], 2),
        (["--check", "--protocol", "odmrp", "--reach", "0.0.0.0/0"], 2),
    ],
)
def test_bad_usage_exits_2_with_one_line(argv, status):
    done = forks.run("primed", *argv)
    assert (done.returncode, done.stderr.count("\n")) == (status, 1 if status else 0)


def test_the_manual_gives_every_parameter_with_its_default():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    section = manual.partition("## Parameters")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| (\S+) \|", section, re.MULTILINE)
    documented = config.load(None, [f"parameters.{name}={value}" for name, value in rows])
    assert documented == config.load(None)
    assert {name for name, _ in rows} == set(msgspec.structs.asdict(documented.parameters))
