"""How this host is attached to the mesh, in one family: its interfaces, addresses and prefixes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from ipaddress import IPv6Network

from primed.linux import filters, interfaces
from primed.linux.errors import HostError
from primed.linux.families import IPV4, IPV6, Family, IPAddress, IPInterface, Prefix, is_within
from primed.linux.interfaces import AssignedAddress, Device, Radio
from primed.linux.netlink import Netlink

MAX_ADDRESSES = 32
_UNIQUE_LOCAL = IPv6Network("fc00::/7")
_EXAMPLES = {IPV4: "10.0.0.1/24", IPV6: "fd00::1/64"}


@dataclass(slots=True)
class Attachment:
    family: Family
    radios: list[Radio] = field(default_factory=list)
    # Our addresses with their prefix lengths. Each interface's preferred address comes before the
    # others. Addresses of interfaces that are down are included.
    addresses: list[IPInterface] = field(default_factory=list)
    indexes: list[int] = field(default_factory=list)  # of all the interfaces that exist
    # Why each remaining interface is unusable.
    missing: dict[str, str] = field(default_factory=dict)
    dad_pending: bool = False  # duplicate address detection is still running on an address

    @property
    def prefixes(self) -> tuple[Prefix, ...]:
        return tuple(dict.fromkeys(address.network for address in self.addresses))

    @property
    def default_source(self) -> IPAddress:
        """Our address in the widest prefix, to which the most nodes are likely to have a route."""
        return min(self.addresses, key=lambda address: address.network.prefixlen).ip

    def address_of(self, radio: Radio) -> str:
        return next(str(address) for address in self.addresses if address.ip == radio.identity)

    def source_for(self, destination: IPAddress) -> IPAddress:
        return next((a for a in self.addresses if destination in a.network), self.addresses[0]).ip


def discover(netlink: Netlink, family: Family, names: Sequence[str]) -> Attachment:
    found, assigned = Attachment(family), interfaces.addresses(netlink, family)
    devices = {name: interfaces.find(netlink, name) for name in names}
    found.indexes = [device.index for device in devices.values() if device]
    held: dict[str, list[AssignedAddress]] = {}
    for name, device in list(devices.items()):
        try:
            _check_usable(netlink, device)
        except HostError as error:
            if len(names) == 1:
                raise
            found.missing[name] = str(error)  # it must not stop the others
            del devices[name]
            continue
        own = [a for a in assigned if device and a.index == device.index]
        held[name] = sorted((a for a in own if not a.tentative), key=_preference)
        if device and device.carrier and any(_has_mesh_prefix(a.address) for a in own):
            found.dad_pending |= any(a.tentative and not a.secondary for a in own)

    firsts = (
        next((a.address for a in own if _has_mesh_prefix(a.address)), None) for own in held.values()
    )
    leading = [address for address in firsts if address]
    prefixes = [a.network for a in leading]
    widest = [p for p in prefixes if not is_within(p, [q for q in prefixes if q != p])]
    everything = [*leading, *(a.address for own in held.values() for a in own)]
    ours = (type(a)((a.ip, p.prefixlen)) for a in everything for p in widest if a.ip in p)
    found.addresses = list(dict.fromkeys(ours))[:MAX_ADDRESSES]

    for name, device in devices.items():
        radio = _radio(name, device, held[name], found)
        if isinstance(radio, str):
            found.missing[name] = radio
        elif radio not in found.radios:  # an interface may have several names
            found.radios.append(radio)
    return found


def unusable_interfaces(found: Sequence[Attachment]) -> dict[str, str]:
    """The interfaces that carry nothing in any of these families, each with the reason."""
    reasons: dict[str, str] = {}
    for each in sorted(found, key=lambda each: (bool(each.addresses), each.family is IPV4)):
        reasons |= each.missing
    radios = [radio for each in found for radio in each.radios]
    reasons |= {r.name: f"{r.name} has no carrier; join it to a cell or plug it in" for r in radios}
    live = {radio.name for radio in radios if radio.carrier}
    return {name: reason for name, reason in reasons.items() if name not in live}


def link_local(assigned: Sequence[AssignedAddress]) -> IPAddress | None:
    """Return the usable link-local address among one interface's IPv6 addresses."""
    return next(
        (a.address.ip for a in assigned if a.address.is_link_local and not a.tentative), None
    )


def _check_usable(netlink: Netlink, device: Device | None) -> None:
    if device and not device.broadcasts:
        raise HostError(f"{device.name} cannot broadcast; name a Wi-Fi or Ethernet interface")
    if device:
        filters.has_qdisc(netlink, device.index, device.name)


def _radio(
    name: str, device: Device | None, own: list[AssignedAddress], found: Attachment
) -> Radio | str:
    """Return the interface as a `Radio` or, if it is unusable, the reason and the cure."""
    if device is None:
        return f"there is no interface {name}; choose from {', '.join(interfaces.names().values())}"
    if device.master:
        master = interfaces.names().get(device.master)
        return (
            f"{name} is a port of {master}, which takes all that it hears;"
            f" route on {master}, or run `ip link set {name} nomaster`"
        )
    if not device.up:
        return f"{name} is down; run `ip link set {name} up`"
    ours = [address.ip for address in found.addresses]
    identity = next((a.address.ip for a in own if a.address.ip in ours), None)
    if found.family is IPV6 and ours:
        identity = identity or ours[0]  # a link-local address is all that a link needs
    if identity is None:
        family, example = found.family.version, _EXAMPLES[found.family]
        return (
            f"{name} has no IPv{family} address with a prefix for the mesh;"
            f" add one, as in `ip address add {example} dev {name}`"
        )
    address = identity if found.family is IPV4 else link_local(own)
    if address is None:
        return (
            f"{name} has no link-local address yet; if none comes,"
            f" run `sysctl net.ipv6.conf.{name}.addr_gen_mode=3`"
        )
    return Radio(
        device.name,
        device.index,
        device.mtu,
        address,
        identity,
        device.link_address,
        device.carrier,
    )


def _has_mesh_prefix(address: IPInterface) -> bool:
    usable = address.version == 4 or not address.is_link_local
    return usable and 0 < address.network.prefixlen < address.max_prefixlen


def _preference(assigned: AssignedAddress) -> tuple[object, ...]:
    address = assigned.address
    if address.version == 4:
        # A DHCP client that finds no server adds a link-local address beside the real one.
        return assigned.secondary, address.is_link_local
    # The kernel lists the newest first, which would let any new address displace ours.
    return assigned.secondary, not assigned.static, address.ip not in _UNIQUE_LOCAL, int(address.ip)
