"""The emulated medium: one bridge, and an nftables map of which ports hear each other."""

from collections.abc import Generator, Iterator, Sequence

from netns_lab.engines.netns.common import tools
from netns_lab.engines.netns.supervisor import namespaces, shaping
from netns_lab.engines.netns.supervisor.radio import Radio
from netns_lab.engines.ports import link_address, port
from netns_lab.scenario.plan import MTU, LinkChanges, Links, Quality, change_links

_SCALE = 1_000_000  # loss is in millionths
_NFTABLES = "nf_tables for bridges, and nft_numgen"

_RULES = """
table bridge air {
    map links { type ifname . ifname : verdict; }
    chain forward {
        type filter hook forward priority 0; policy drop;
        iifname . oifname vmap @links
    }
}"""


class Medium:
    def __init__(self, ports: Sequence[tuple[int, str]]) -> None:
        """Each port is the descriptor of a network namespace, and its interface's name there."""
        self.links: Links = {}
        self.last_qualities: Links = {}  # includes links that are now cut
        self.radio: Radio | None = None  # if it is set, its links bypass the bridge
        self.shaper: shaping.Shaper | None = None
        self._bridged: Links = {}
        self._chains: set[str] = set()
        namespaces.set_sysctls({"ipv6/conf/default/disable_ipv6": 1})
        tools.batch("ip", _bridge_commands(ports), "bridge and veth", [net for net, _ in ports])
        namespaces.set_sysctls(
            {f"bridge/bridge-nf-call-{t}tables": 0 for t in ("ip", "ip6", "arp")}
        )
        tools.batch("nft", [_RULES], _NFTABLES)
        # Static entries stop the bridge from flooding unicast, which other nodes would overhear.
        entries = (
            f"fdb add {link_address(n)} dev {port(n)} master static" for n in range(len(ports))
        )
        tools.batch("bridge", entries, "bridge")

    def change(self, changes: LinkChanges) -> None:
        self._change_bridge(self.radio.take(changes) if self.radio else changes)
        change_links(self.links, changes)
        self.last_qualities |= {pair: quality for pair, quality in changes.items() if quality}

    def _change_bridge(self, changes: LinkChanges) -> None:
        slow = {pair: q if q and q.takes_time else None for pair, q in changes.items()}
        if self.shaper is None and any(slow.values()):
            self.shaper = shaping.best_available()
        bridged = changes
        if self.shaper:
            self.shaper.change(slow)
            if self.shaper.bypasses_bridge:
                bridged = {pair: None if slow[pair] else q for pair, q in changes.items()}
        tools.batch("nft", self._rule_changes(bridged), _NFTABLES)
        change_links(self._bridged, bridged)

    def _rule_changes(self, changes: LinkChanges) -> Iterator[str]:
        for (sender, receiver), quality in changes.items():
            key = f'"{port(sender)}" . "{port(receiver)}"'
            if (sender, receiver) in self._bridged:
                yield f"delete element bridge air links {{ {key} }}"
            if quality:
                chain = yield from self._loss_chain(quality)
                yield f"add element bridge air links {{ {key} : goto {chain} }}"

    def _loss_chain(self, quality: Quality) -> Generator[str, None, str]:
        losses = [round(quality.loss_of(broadcast=cast) * _SCALE) for cast in (True, False)]
        chain = "loss_{}_{}".format(*losses)
        if chain not in self._chains:
            self._chains.add(chain)
            yield f"add chain bridge air {chain}"
            for test, loss in zip(("!=", "=="), losses, strict=True):
                cast = f"ether daddr & 01:00:00:00:00:00 {test} 00:00:00:00:00:00"
                chance = f"numgen random mod {_SCALE} < {loss}" if loss < _SCALE else ""
                if loss:
                    yield f"add rule bridge air {chain} {cast} {chance} drop"
            yield f"add rule bridge air {chain} accept"
        return chain


def _bridge_commands(ports: Sequence[tuple[int, str]]) -> Iterator[str]:
    yield "link add air up type bridge mcast_snooping 0"
    for number, (namespace, name) in enumerate(ports):
        ours, theirs = port(number), f"name {name} address {link_address(number)} mtu {MTU}"
        yield f"link add {ours} type veth peer {theirs} netns /proc/self/fd/{namespace}"
        yield f"link set {ours} master air up"
        yield f"link set {ours} type bridge_slave learning off flood off"
