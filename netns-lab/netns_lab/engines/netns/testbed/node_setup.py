"""The commands that set up each namespace of a plan. The supervisor runs them."""

from collections.abc import Iterator
from typing import Any

from netns_lab.engines.netns.testbed.daemons import Daemon
from netns_lab.scenario.plan import MESHES, Plan, Segment, address_of

# The outside host also answers for these prefixes, which are reserved for examples and benchmarks.
_INTERNET_PREFIXES = {4: ("203.0.113.0/24", "198.18.0.0/15"), 6: ("2001:db8:7::/48",)}
_NAT = """table inet uplink {{
    chain out {{ type nat hook postrouting priority srcnat; oifname "{}" masquerade; }}
}}"""
_QUIET_IPV6 = {"accept_dad": 0, "router_solicitations": 0, "keep_addr_on_down": 1}


def of(plan: Plan, daemon: Daemon) -> dict[str, Any]:
    nodes: list[dict[str, Any]] = [
        {"sysctls": {}, "ip": ["link set lo up"], "nft": []} for _ in plan.names
    ]
    for number, (node, name) in enumerate(plan.ports):
        setup, segment = nodes[node], plan.segment_at.get(number)
        if 6 in plan.versions:
            setup["sysctls"] |= {f"ipv6/conf/{name}/{key}": v for key, v in _QUIET_IPV6.items()}
        elif segment or not daemon.sysctls:  # the kernel's own IPv6 traffic would count as control
            setup["sysctls"][f"ipv6/conf/{name}/disable_ipv6"] = 1
        if segment is None:
            setup["sysctls"] |= {key.format(name): v for key, v in daemon.sysctls.items()}
            setup["ip"] += _radio(plan, daemon, node, name)
            continue
        setup["ip"] += _cable(segment, number, name, is_host=node >= len(plan.nodes))
        if segment.is_outside and node < len(plan.nodes):
            setup["nft"].append(_NAT.format(name))
    return {"names": plan.names, "ports": plan.ports, "setups": nodes}


def routes_of(plan: Plan, port: int) -> list[str]:
    """Return the `ip` commands that restore the routes an interface loses when it goes down."""
    segment, (node, name) = plan.segment_at.get(port), plan.ports[port]
    return list(_routes(segment, port, name, is_host=node >= len(plan.nodes))) if segment else []


def _radio(plan: Plan, daemon: Daemon, node: int, name: str) -> Iterator[str]:
    for version in plan.versions:
        address = address_of(node, version)
        length = address.max_prefixlen if daemon.host_prefixes else MESHES[version].prefixlen
        broadcast = "broadcast +" if version == 4 and length < 31 else ""
        yield f"address add {address}/{length} {broadcast} dev {name}"
    yield f"link set {name} up"


def _cable(segment: Segment, port: int, name: str, *, is_host: bool) -> Iterator[str]:
    for prefix in segment.prefixes:
        address = segment.address_of(port, prefix.version)
        yield f"address add {address}/{prefix.prefixlen} dev {name}"
    yield f"link set {name} up"
    yield from _routes(segment, port, name, is_host=is_host)


def _routes(segment: Segment, port: int, name: str, *, is_host: bool) -> Iterator[str]:
    for prefix in segment.prefixes:
        if is_host and segment.is_outside:
            yield from (
                f"route add local {far} dev lo" for far in _INTERNET_PREFIXES[prefix.version]
            )
        elif is_host or segment.is_outside:
            yield f"route replace default via {prefix[1]} dev {name}"
