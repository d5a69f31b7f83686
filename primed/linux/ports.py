"""The sockets that we hold open on one radio."""

import socket
from contextlib import ExitStack

from primed.linux import sockets
from primed.linux.batches import BatchSender
from primed.linux.errors import attempting
from primed.linux.families import Family
from primed.linux.interfaces import Radio
from primed.linux.nl80211 import Wifi


class Port:
    def __init__(self, family: Family, radio: Radio, control_port: int, data_port: int) -> None:
        self.radio = radio
        with ExitStack() as stack:
            with attempting("open a raw socket"):
                self.raw = stack.enter_context(sockets.raw(family, radio))
            control = stack.enter_context(bind(family, radio, control_port))
            sockets.mark_as_control(control)
            data = stack.enter_context(bind(family, radio, data_port))
            self.control = BatchSender(family, control, control_port, 0)
            self.data = BatchSender(family, data, data_port, radio.mtu - family.udp_overhead)
            self.wifi = stack.enter_context(Wifi(radio.index))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()


def bind(family: Family, radio: Radio | None, port: int) -> socket.socket:
    with attempting(f"bind UDP port {port}"):
        return sockets.one_hop(family, radio, port)
