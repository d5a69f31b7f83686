"""Writes the stored files into the working directory. `regenerate` runs this on the release.

Its imports, `tests.protocol` and `tests.simulation` included, are the release's modules.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec

import primed
from primed import layers
from primed.protocol.addresses import text
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import CheckAddress, Survey
from tests.protocol.test_properties import OTHERS, VARIANTS, Trial
from tests.release import commands, examples, surface
from tests.simulation import GROUP, Simulation

# Every key outside `[parameters]`, each with a value other than its default.
EVERY_KEY = """\
format = 1
interfaces = ["wlan0", "eth0"]
costs = { eth0 = 0.25 }
families = ["ipv6", "ipv4"]
announce = ["192.168.5.0/24", "fd05::/64"]
reach = "0.0.0.0/0, ::/0"
gateway_timeout = 1.5
lans = ["lan0"]
joins = ["239.2.3.1"]
protocol = "carom"
control_port = 7740
data_port = 7741
groups = ["239.0.0.0/8", "224.0.0.251", "ff05::/16"]
key_file = "mesh.key"
greet = true
position = "gpsd://localhost:2948"
log_level = "debug"

[radio]
address = "10.77.0.1/24, fd77::1/64"
mode = "802.11s"
name = "field"
frequency = 5180
"""


def configuration(source):
    folder = Path("configuration")
    folder.mkdir()
    shutil.copy(source / "systemd/primed.toml", folder / "shipped.toml")
    commands.run("primectl", "keygen", folder / "mesh.key")
    (folder / "every-key.toml").write_text(EVERY_KEY)
    for name, entry in PROTOCOLS.items():
        values = msgspec.structs.asdict(entry.defaults).items()
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in values if value is not None]
        header = f'protocol = "{name}"\n\n[parameters]\n'
        (folder / f"parameters-{name}.toml").write_text(header + "".join(lines))
    write(folder / "every-key.json", surface.settings_in(folder / "every-key.toml"))


def scenarios(source):
    shutil.copytree(source / "netns-lab/netns_lab/scenarios", "scenarios")
    # `community` is a template, which reads a topology file that the user names.
    files = [path for path in sorted(Path("scenarios").iterdir()) if path.stem != "community"]
    checked = {
        path.name: json.loads(commands.run("netns-lab", "check", path, *examples.CHECK).stdout)
        for path in files
    }
    write(Path("scenarios/checked.json"), checked)


def results():
    Path("small.toml").write_text(examples.SCENARIO)
    for name, command in examples.LAB.items():
        commands.run("netns-lab", *command.split(), "--out", name)
    for page in list(Path().rglob("report.html")):
        page.unlink()
    shutil.rmtree("compare/prime-seed1")  # the same files as in `run`


def capture():
    with tempfile.TemporaryDirectory() as out:
        commands.run("netns-lab", "run", "small.toml", "--pcap", "--out", out)
        shutil.copy(Path(out, "nodes/0.pcap"), "capture.pcap")
    sniffed = commands.run("primectl", "sniff", "-r", "capture.pcap", "--json").stdout
    Path("capture.jsonl").write_text(sniffed)


def public_names():
    names = {function.__name__: function() for function in surface.WITHOUT_A_NETWORK}
    names |= surface.of_running_daemons(Path("configuration/mesh.key").absolute())
    write(Path("surface.json"), names)


def frames():
    """Keep the shortest datagram of each shape that each protocol sends."""
    key = bytes.fromhex(Path("configuration/mesh.key").read_text())
    kept = {}
    for protocol, sim in simulations(key):
        sent = [(sim.hosts[frame.sender].address, frame.content) for frame in sim.frames]
        sent += [(at, packet[28 if len(at) == 4 else 48 :]) for _, at, packet in sim.on_cables]
        for source, datagram in dict.fromkeys(sent):
            layer = layers.dissect(datagram)
            # Large datagrams are left out, to keep the file small.
            if isinstance(layer, layers.Layer) and len(datagram) < 400:
                for shape in shapes(layer):
                    owner = protocol if isinstance(layer, layers.Frame) else None
                    best = kept.get(place := (owner, len(source), shape))
                    if best is None or len(datagram) < len(best[2]):
                        kept[place] = protocol, source, datagram
    rows = [
        {
            "protocol": protocol,
            "from": text(source),
            "datagram": datagram.hex(),
            "fields": surface.fields_of(layers.dissect(datagram)),
        }
        for protocol, source, datagram in sorted(set(kept.values()))
    ]
    lines = "".join(json.dumps(row) + "\n" for row in rows)
    absent = [name for name in layers.__all__ if f'"layer": "{name}"' not in lines]
    assert absent == ["Unknown", "bind", "dissect"], absent
    Path("frames.jsonl").write_text(lines)


def shapes(layer):
    """For a datagram and each layer in it: its kind, its flags, and which fields it has set."""
    values = layer.values()
    present = tuple(name for name, value in values.items() if value is not None)
    yield type(layer).__name__, present, values.get("flags")
    for value in values.values():
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, layers.Layer) and not isinstance(inner, layers.Frame):
                yield from shapes(inner)


def simulations(key):
    """Between them, these networks send every kind of message."""
    for variant, options in (VARIANTS | OTHERS).items():
        for seed in () if "keys" in options else (1, 2):
            trial = Trial(seed, restarts=True, variant=variant)
            for event in (Survey(), CheckAddress()):
                trial.sim.network.clock.at(5, trial.sim.hosts[0].handle, event)
            trial.storm()
            yield options.get("protocol", "prime"), trial.sim
    for protocol in PROTOCOLS:
        for family, group in (("ipv4", GROUP), ("ipv6", "ff05::1")):
            ring = {"topology": {"kind": "ring", "nodes": 5}, "families": family}
            sim = Simulation(ring, protocol=protocol)
            sim.join(2, group=group)
            for to in (2, group):
                sim.flow(0, to, 4, size=16)
            sim.run(5)
            yield protocol, sim
    layered = {
        "topology": {"kind": "line", "nodes": 4},
        "outside": {"gateways": [0]},
        "lan": [{"prefix": "192.168.5.0/24", "nodes": [2, 3], "clients": ["phone"]}],
        "node": [{"reach": "0.0.0.0/0"}],
    }
    for keys in ([], [key], [bytes(32), key]):
        sim = Simulation(layered, keys=keys)
        sim.join(sim.number("phone"))
        for to in (sim.number("outside"), GROUP):
            sim.flow(3 if to != GROUP else 0, to, 4, size=16)
        sim.run(5)
        yield "prime", sim


def write(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def main():
    source = Path(sys.argv[1])
    assert Path(primed.__file__).is_relative_to(source), "run `python -m tests.release.regenerate`"
    configuration(source)
    scenarios(source)
    results()
    capture()
    public_names()
    frames()


if __name__ == "__main__":
    main()
