"""The daemon's life: set up, run until a signal, and put everything back."""

import gc
import logging
import os
import random
import signal

import trio

from primed import __version__
from primed.daemon import control
from primed.daemon.config import Config
from primed.daemon.driver import Driver
from primed.linux.datapath import Plan, open_datapath
from primed.linux.interfaces import Radio, find_radio
from primed.linux.journal import Journal
from primed.linux.netlink import Netlink
from primed.linux.sockets import UDP_OVERHEAD
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Interface, Protocol, Setup

log = logging.getLogger(__name__)


async def run(config: Config) -> None:
    with (
        trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals,
        control.claim() as listener,
        Netlink() as netlink,
    ):
        radio = find_radio(netlink, config.interfaces[0])
        protocol = _protocol(config, radio)
        plan = Plan(
            radio, config.control_port, config.data_port, config.groups, protocol.flow_interval
        )
        with open_datapath(netlink, plan) as datapath:
            driver = Driver(protocol, datapath, config.groups)
            server = control.ControlServer(driver, _facts(config, radio))
            async with trio.open_nursery() as nursery:
                nursery.start_soon(driver.run)
                nursery.start_soon(server.serve, listener)
                gc.freeze()  # what start-up made is here to stay, so no collection need visit it
                log.info("routing %s on %s with %s", radio.address, radio.name, config.protocol)
                log.info("stopping on %s", signal.Signals(await anext(signals)).name)
                nursery.cancel_scope.cancel()


def clean_up() -> None:
    """Undo what a daemon that was killed has left."""
    with control.claim(), Netlink() as netlink:
        Journal().undo(netlink)


def _protocol(config: Config, radio: Radio) -> Protocol:
    address = radio.address.ip.packed
    interface = Interface(radio.name, address, radio.mtu - UDP_OVERHEAD)
    setup = Setup(address, (interface,), (radio.address.network,), random.Random())
    return PROTOCOLS[config.protocol].create(setup, config.parameters)


def _facts(config: Config, radio: Radio) -> dict[str, object]:
    return {
        "version": __version__,
        "pid": os.getpid(),
        "protocol": config.protocol,
        "address": str(radio.address.ip),
        "interfaces": [{"name": radio.name, "address": str(radio.address), "mtu": radio.mtu}],
    }
