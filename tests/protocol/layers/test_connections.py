from primed.packets import ip
from primed.packets.flows import Flows
from primed.protocol.layers.gateways.connections import Connections, digest

SENDER, SERVER = bytes([10, 0, 0, 1]), bytes([203, 0, 113, 7])
ACK, FIN = 0x10, 0x11


def test_connections_that_have_ended_crowd_out_no_idle_one():
    connections = Connections()

    def note(port, flags):
        header = ip.Header(SENDER, SERVER, ip.TCP, 64)
        packet = ip.build(header, port.to_bytes(2) + bytes(11) + bytes([flags]) + bytes(6))
        flow = Flows().of(packet, header)
        connections.note(SENDER, flow, packet)
        return digest(flow)

    idle = note(22, ACK)
    for port in range(1000, 1500):
        for flags in (ACK, FIN, ACK):
            note(port, flags)
    assert idle in connections.of(SENDER)
    latest = [note(port, ACK) for port in range(2000, 2200)]
    assert list(connections.of(SENDER)) == latest[-128:]
