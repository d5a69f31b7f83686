"""Lists of the public names. The same code lists the release's names and today's.

Each function returns a sorted list of strings. docs/running.md says what is public.
"""

import inspect
import json
import re
import string
import time
from dataclasses import asdict
from ipaddress import ip_network
from random import Random

import msgspec

import netns_lab
from netns_lab.scenario import load, schema
from primed import layers
from primed.daemon import config
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Interface, Setup
from tests.release import commands

COMMANDS = ("primed", "primectl", "primed-radio", "netns-lab")

# The keys inside these are data, or are not public.
OPAQUE = ("tables", "medium", "hops", "snapshots")

# What docs/python-api.md lists.
API = {
    "Mesh": "__init__ __enter__ __exit__ __getitem__ __len__ __iter__ cut heal link close",
    "Node": "name address address6 interface daemon run spawn socket primectl start stop kill",
    "Process": "stdout stderr pid poll wait send_signal stop",
}


def flags():
    """Each command and subcommand, with its flags and their choices, as `--help` shows them."""
    found = set()
    pending = [(name,) for name in COMMANDS]
    while pending:
        command = pending.pop()
        text = commands.run(*command, "--help").stdout
        usage = text.partition("\n\n")[0]
        words = re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage)
        words += re.findall(r"^  (?:-\w(?: \S+)?, )?(--[\w-]+)", text, re.MULTILINE)
        for flag, choices in re.findall(r"(--[\w-]+)\s+\{(.*?)\}", usage):
            words += [f"{flag} {choice}" for choice in choices.split(",")]
        found |= {" ".join([*command, word]) for word in words}
        if len(command) == 1:
            pending += [(*command, name) for name in re.findall(r"^    ([a-z]+) ", text, re.M)]
    return sorted(found)


def configuration_keys():
    found = set(_schema_keys(msgspec.inspect.type_info(config._Document)))
    for name, entry in PROTOCOLS.items():
        parameters = msgspec.inspect.type_info(type(entry.defaults))
        found |= {f"{name}: parameters{key}" for key in _schema_keys(parameters)}
    return sorted(found)


def scenario_keys():
    keys = _schema_keys(msgspec.inspect.type_info(schema.Scenario))
    return sorted({*keys, *(f"built in: {name}" for name in load.built_in())})


def counters():
    return sorted(
        f"{name}: {counter}" for name in PROTOCOLS for counter in new(name).report(0).counters
    )


def scapy_layers():
    """Fields are numbered, since their order is their place on the wire."""
    found = list(layers.__all__)
    for name in layers.__all__:
        fields = [field.name for field in getattr(getattr(layers, name), "fields_desc", ())]
        found += [f"{name}[{i}] {field}" for i, field in enumerate(fields) if field != "extra"]
        found += [f"{name} extra"] * ("extra" in fields)
    for kind, names in layers.FLAGS.items():
        found += [f"{kind} flag {bit}: {name}" for bit, name in enumerate(names)]
    return sorted(found)


def monitor_events():
    """Each event of `primectl monitor`, with the keys that its message shows."""
    try:
        from primed.daemon.event_log import EVENTS
    except ModuleNotFoundError:
        from primed.daemon.news import EVENTS  # its name in the release
    found = list(EVENTS)
    for event, (_, message) in EVENTS.items():
        found += [f"{event}.{key}" for _, key, _, _ in string.Formatter().parse(message) if key]
    return sorted(found)


WITHOUT_A_NETWORK = (
    flags,
    configuration_keys,
    scenario_keys,
    counters,
    scapy_layers,
    monitor_events,
)


def of_running_daemons(key_file):
    """The JSON keys, counters and metrics of daemons with every layer, and the Python API."""
    scenario = {
        "topology": {"kind": "line", "nodes": 2},
        "outside": {"gateways": [1]},
        "lan": [{"prefix": "192.168.5.0/24", "nodes": [0], "clients": ["phone"]}],
        "node": [{"name": 0, "reach": "0.0.0.0/0", "joins": "239.2.3.1"}],
    }
    with netns_lab.Mesh(scenario, start=False) as mesh:
        for node in mesh:
            node.start(f"--key-file={key_file}", "--set=position=51.3,12.4", wait=False)
        for node in mesh:
            wait_until_ready(node)
        node = mesh[0]
        for _ in range(20):  # a link's metrics appear only once it has been measured
            node.run("ping", "-c2", "-w20", "-i0.2", mesh["outside"].address)
            (link,) = node.primectl("neighbors")["neighbors"]
            if None not in (link["rtt_ms"], link["loss_in"], link["loss_out"]):
                break
        queries = ("status", "routes", "groups", "prefixes", "lans", "neighbors", "reload")
        replies = {query: node.primectl(query) for query in queries}
        others = ("metrics", "neighbors --netjson", "doctor", "keygen")
        running = {words: node.spawn("primectl", *words.split(), "--json") for words in others}
        for words, process in running.items():
            process.wait(60)
            replies[words] = json.loads(process.stdout)
        api = [*_api("Mesh", mesh), *_api("Node", node), *_api("Process", node.daemon)]
    metrics = replies["metrics"]["metrics"]
    return {
        "primectl_keys": json_keys(replies),
        "metrics": sorted({f"{m['name']}{{{','.join(sorted(m['labels']))}}}" for m in metrics}),
        "python_api": sorted([*netns_lab.__all__, *api]),
    }


def json_keys(value, path=""):
    """The path of every key in a JSON value."""
    found = set()
    if isinstance(value, dict):
        for key, item in value.items():
            found.add(f"{path}.{key}")
            found.update(() if key in OPAQUE else json_keys(item, f"{path}.{key}"))
    elif isinstance(value, list):
        found.update(key for item in value for key in json_keys(item, f"{path}[]"))
    return sorted(found)


def limited_to(old, new):
    """`new` without the keys that `old` lacks, since JSON may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: limited_to(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(limited_to, old, new))
    return new


def settings_in(path):
    """What the daemon reads from a configuration file, as JSON."""
    values = asdict(config.load(path))
    values["key_file"] = values["key_file"] and values["key_file"].name
    return json.loads(msgspec.json.encode(values, enc_hook=str))


def fields_of(value):
    """A scapy layer's fields as JSON, with the layers inside it. An IP packet becomes hex."""
    if isinstance(value, layers.Layer):
        fields = {name: fields_of(field) for name, field in value.values().items()}
        return {"layer": type(value).__name__, **fields}
    if isinstance(value, list | tuple):
        return list(map(fields_of, value))
    return value if isinstance(value, str | int | float | None) else bytes(value).hex()


def new(protocol, address_size=4):
    """A protocol as it starts, at an address that no stored frame comes from."""
    mesh, entry = (
        ip_network("10.0.0.0/16" if address_size == 4 else "fd00::/64"),
        PROTOCOLS[protocol],
    )
    address = mesh[1000].packed
    setup = Setup(address, (Interface("wlan0", address, 1400),), (mesh,), Random(1))
    return entry.create(setup, entry.defaults)


def wait_until_ready(node):
    deadline = time.monotonic() + 60
    while True:
        try:
            return node.primectl("status")
        except netns_lab.LabError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def _schema_keys(info, path=""):
    """Every key of a msgspec type, and each value of a key that takes only a few."""
    if getattr(info, "tag", None):
        path += f"({info.tag})"
    for field in getattr(info, "fields", ()):
        yield f"{path}.{field.encode_name}"
        yield from _schema_keys(field.type, f"{path}.{field.encode_name}")
    for value in getattr(info, "values", ()):
        yield f"{path} = {value}"
    for inner in (*getattr(info, "types", ()), getattr(info, "item_type", None)):
        yield from _schema_keys(inner, path) if inner else ()


def _api(kind, instance):
    """Each attribute, and each parameter of a method with its position and its default."""
    for name in API[kind].split():
        attribute = getattr(instance, name)
        yield f"{kind}.{name}"
        if inspect.ismethod(attribute):
            for place, parameter in enumerate(inspect.signature(attribute).parameters.values()):
                by = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else place
                yield f"{kind}.{name}({by}: {parameter.replace(annotation=parameter.empty)})"
