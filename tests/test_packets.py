"""The packets that the daemon builds, checked against scapy."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_RR, defragment, fragment
from scapy.layers.inet6 import ICMPv6PacketTooBig, IPv6

from primed.packets import icmp, ip
from primed.protocol.addresses import parse

ENDS = {"src": "10.0.0.1", "dst": "10.0.0.2"}


@pytest.mark.parametrize("options", [[], [IPOption_RR(routers=["0.0.0.0"])]], ids=len)
@pytest.mark.parametrize("mtu", [576, 1300, 1499])
def test_fragments_of_fragments_fit_and_join_up_again(mtu, options):
    whole = IP(bytes(IP(**ENDS, id=7, options=options) / UDP() / (bytes(range(250)) * 16)))
    parts = [IP(p) for large in fragment(whole, 1472) for p in ip.fragments(bytes(large), mtu)]
    assert max(len(part) for part in parts) <= mtu
    assert not any(any(ip.checksum(bytes(part)[: 4 * part.ihl])) for part in parts)
    assert bytes(defragment(parts)[0].payload) == bytes(whole.payload)


def test_too_big_gives_the_mtu_and_the_dscp_is_read_in_both_families():
    four, six = bytes(IP(**ENDS, tos=0xB9) / UDP()), bytes(IPv6(src="fd00::1", tc=0xB9) / UDP())
    assert ip.dscp(four) == ip.dscp(six) == 46
    assert IP(icmp.too_big(four, parse("10.0.0.3"), 1300))[ICMP].nexthopmtu == 1300
    assert IPv6(icmp.too_big(six, parse("fd00::3"), 1300))[ICMPv6PacketTooBig].mtu == 1300
