"""Whether the firewall passes each kind of packet that the mesh needs, or what drops it."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address, ip_network
from itertools import islice
from typing import NamedTuple

from primed.doctor import policies, tracing
from primed.doctor.findings import Finding
from primed.doctor.routing import Daemon
from primed.doctor.tracing import Drop, Tracer
from primed.linux import attachment, filters, interfaces, routes
from primed.linux.attachment import Attachment
from primed.linux.errors import HostError
from primed.linux.families import FAMILIES, IPV4, Family, IPAddress, Prefix
from primed.linux.interfaces import Radio
from primed.linux.netlink import Netlink
from primed.packets import ip
from primed.programs import find_program, output_of

_DISCARD = 9  # a port
_MAX_OFFERS = 4
_SYN_ACK = b"\x50\x12\xff\xff"  # the header's length, its flags and the window
_IPTABLES = ("filter", "raw", "mangle", "nat", "security")


class _Probe(NamedTuple):
    harm: str  # completes "so wlan0 ..."
    packet: bytes | None  # None for a datagram that we send
    port: int = 0  # what an exception has to let through
    prefix: Prefix | None = None
    needed: bool = True
    to: IPAddress | None = None  # of that datagram, unless it is for all neighbours
    egress: str | None = None  # the interface that leads to an offered prefix


def check(netlink: Netlink, name: str, names: list[str], daemon: Daemon) -> Iterator[Finding]:
    """Check the firewall for one interface. `names` has all the interfaces of its daemon."""
    ready: dict[Family, list[Finding] | None] = {}
    with suppress(HostError):
        for mesh in (attachment.discover(netlink, family, names) for family in FAMILIES.values()):
            for radio in (radio for radio in mesh.radios if radio.name == name):
                routing = daemon.routing and name in daemon.interfaces and radio.carrier
                # Until the daemon routes, the kernel would forward no probe.
                routed = routing and filters.count(
                    netlink, radio.index, filters.EGRESS, mesh.family
                )
                ready[mesh.family] = _probe(netlink, mesh, radio, daemon) if routed else None
    for family, traced in (ready or {IPV4: None}).items():
        found = (
            list(policies.check(family, name, names, daemon.ports)) if traced is None else traced
        )
        message = (
            f"nothing in the firewall drops the IPv{family.version} that {name} hears or relays"
        )
        yield from found or [Finding("firewall", "ok", message)]


def _probe(
    netlink: Netlink, mesh: Attachment, radio: Radio, daemon: Daemon
) -> list[Finding] | None:
    """Return None if we cannot trace packets, as without root."""
    dropped: dict[Drop, list[_Probe]] = {}
    try:
        with tracing.tracer(netlink, mesh.family, radio) as tracer:
            for probe in _probes(netlink, tracer, mesh, radio, daemon):
                packet = probe.packet
                drop = tracer.arriving(packet) if packet else tracer.leaving(probe.port, probe.to)
                if drop and not (probe.prefix and drop.hook == "input"):  # its address is ours
                    dropped.setdefault(drop, []).append(probe)
    except (OSError, HostError):
        return None
    return [_finding(drop, probes, mesh, radio) for drop, probes in dropped.items()]


def _probes(
    netlink: Netlink, tracer: Tracer, mesh: Attachment, radio: Radio, daemon: Daemon
) -> Iterator[_Probe]:
    family, (control, data) = mesh.family, daemon.ports
    prefix = next(prefix for prefix in mesh.prefixes if radio.identity in prefix)
    ours = [address.ip for address in mesh.addresses]
    peers = list(islice((host for host in prefix.hosts() if host not in ours), 2))

    def udp(source: IPAddress, to: IPAddress, port: int) -> bytes:
        datagram = ip.udp(source.packed, to.packed, port, tracer.cookie)
        return ip.build(ip.Header(source.packed, to.packed, ip.UDP, 64), datagram)

    yield _Probe("reaches no neighbour", None, control)
    yield _Probe("reaches no neighbour", None, data)
    for neighbor in peers[:1] if family is IPV4 else [family.dummy_next_hop]:
        for to in (ip_address(family.all_nodes), radio.address):
            yield _Probe("hears no neighbour", udp(neighbor, to, control), control)
            yield _Probe("hears no multicast", udp(neighbor, to, data), data)
    if any(f.check == "routes" and f.status == "problem" for f in daemon.findings):
        return  # the rest would go astray for that reason, and say nothing of the firewall
    for to in peers[:1]:  # as a VPN's kill switch arranges. The rules may allow other ports
        yield _Probe("may send no unicast of its own", None, _DISCARD, prefix, needed=False, to=to)
    if len(peers) == 2:
        yield _Probe("relays no unicast", udp(peers[0], peers[1], _DISCARD), prefix=prefix)
        answer = _syn_ack(family.outside, peers[0], tracer.cookie)
        harm = "relays no answer that comes by way of a gateway"
        yield _Probe(harm, answer, prefix=prefix, needed=daemon.sees_gateways)
    for offer in family.only(map(ip_network, daemon.offers))[:_MAX_OFFERS] if peers else ():
        to = family.outside if family.outside in offer else offer[-min(2, offer.num_addresses)]
        harm = f"may pass nothing on to {offer}"  # the rules may allow other ports than this
        route = routes.overriding(netlink, to, None, None)
        egress = interfaces.names().get(route.interface or 0) if route else None
        yield _Probe(harm, udp(peers[0], to, _DISCARD), prefix=offer, needed=False, egress=egress)


def _syn_ack(source: IPAddress, to: IPAddress, cookie: bytes) -> bytes:
    head = 2 * _DISCARD.to_bytes(2) + bytes(4) + cookie + _SYN_ACK
    covered = ip.pseudo_header(source.packed, to.packed, ip.TCP, len(head) + 4) + head
    segment = head + ip.checksum(covered) + bytes(2)
    return ip.build(ip.Header(source.packed, to.packed, ip.TCP, 64), segment)


def _finding(drop: Drop, probes: list[_Probe], mesh: Attachment, radio: Radio) -> Finding:
    message = f"{_culprit(drop)}, so {radio.name} {probes[0].harm}"
    cure = f"remove the filter; `tc filter show dev {radio.name} ingress` shows it"
    if drop.hook:
        message += " (this cure lasts until a reboot)"
        cure = "; ".join(dict.fromkeys(c for p in probes for c in _cures(drop, p, mesh, radio)))
    return Finding(
        "firewall", "problem" if any(p.needed for p in probes) else "note", message, cure
    )


def _culprit(drop: Drop) -> str:
    if drop.hook is None:
        return "a tc filter drops what arrives"
    if drop.base_chain is None:
        return f"legacy iptables, or the routing after it, drops packets in {drop.hook.upper()}"
    family, table, _ = drop.base_chain
    if drop.handle is None:
        return f"the {drop.hook.upper()} policy is DROP in `{family} {table} {drop.chain}`"
    listed = output_of("nft", "--handle", "list", "chain", family, table, drop.chain) or ""
    tail = f" # handle {drop.handle}"
    lines = (line for line in listed.splitlines() if line.endswith(tail))
    rule = next((f"`{line.removesuffix(tail).strip()}`" for line in lines), f"number {drop.handle}")
    return f"the rule {rule} in `{family} {table} {drop.chain}` drops packets"


def _cures(drop: Drop, probe: _Probe, mesh: Attachment, radio: Radio) -> Iterator[str]:
    """Yield the commands that put an exception at the top of the chain that dropped the probe."""
    assert drop.hook
    kind, outward = "ip" if mesh.family is IPV4 else "ip6", drop.hook in ("output", "postrouting")
    side = ("oifname", "-o") if outward else ("iifname", "-i")
    matches = [[(*side, radio.name), ("udp dport", "-p udp --dport", str(probe.port))]]
    if probe.prefix:
        matches = [[(*side, radio.name), (f"{kind} daddr", "-d", str(probe.prefix))]]
    if probe.prefix and probe.prefix not in mesh.prefixes:  # the answers have to get back
        matches.append([("oifname", "-o", radio.name), (f"{kind} saddr", "-s", str(probe.prefix))])
        if probe.egress and drop.hook == "forward":  # and none of the host's other networks opens
            matches[0].append(("oifname", "-o", probe.egress))
            matches[1].append(("iifname", "-i", probe.egress))
        if not probe.prefix.prefixlen:
            matches[1].append(("ct state", "-m conntrack --ctstate", "established,related"))
    legacy = (kind, "raw" if drop.hook == "prerouting" else "filter", drop.hook.upper())
    family, table, chain = drop.base_chain or legacy
    program = f"{kind}tables-{'nft' if drop.base_chain else 'legacy'}"
    by_iptables = family == kind and table in _IPTABLES and chain.isupper()
    for match in matches[: 1 + (drop.hook == "forward")]:
        if drop.base_chain is None or (by_iptables and find_program(program)):
            words = [word for _, flags, value in match for word in (*flags.split(), value)]
            yield shlex.join([program, "-t", table, "-I", chain, *words, "-j", "ACCEPT"])
        else:
            rule = (f'{key} "{v}"' if "name" in key else f"{key} {v}" for key, _, v in match)
            yield shlex.join(
                ["nft", "insert", "rule", family, table, chain, f"{' '.join(rule)} accept"]
            )
