"""One stretch of routing: it lasts while the radio keeps its address and we keep our protocol."""

import random
from typing import Self

import trio

from primed.daemon.config import Config
from primed.daemon.driver import Driver
from primed.daemon.news import News
from primed.linux.datapath import Datapath, Plan
from primed.linux.interfaces import Radio
from primed.linux.netlink import Netlink
from primed.linux.sockets import UDP_OVERHEAD
from primed.protocol import seal
from primed.protocol.authentication import Authenticated
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Interface, Retuned, Setup


class Session:
    def __init__(self, netlink: Netlink, radio: Radio, config: Config, news: News) -> None:
        self.radio = radio
        self._config = config
        self._news = news
        address, frame_size = radio.address.ip.packed, radio.mtu - UDP_OVERHEAD - seal.MAX_OVERHEAD
        self._interfaces = (
            Interface(radio.name, address, frame_size, radio.mtu, radio.link_address),
        )
        setup = Setup(address, self._interfaces, (radio.address.network,), random.Random())
        self._protocol = PROTOCOLS[config.protocol].create(setup, config.parameters)
        self._datapath = Datapath(netlink, self._plan())
        self.driver = Driver(self._protocol, self._datapath, config.groups, news)
        self._take_keys()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._datapath.close()

    def can_take(self, config: Config) -> bool:
        """Otherwise it needs a new session. Those settings part a node from its mesh anyway."""
        fixed = ("interfaces", "protocol", "control_port", "data_port")
        return all(getattr(config, key) == getattr(self._config, key) for key in fixed)

    def take(self, config: Config) -> None:
        before, self._config = self._config, config
        self._take_keys()
        if config.parameters != before.parameters:
            self.driver.submit(Retuned(config.parameters))
        self._datapath.change(self._plan())
        self.driver.mend()
        self.driver.carry(config.groups)

    def mend(self, *, quietly: bool = False) -> None:
        if (parts := self.driver.mend()) and not quietly:
            self._news.tell("mended", parts=" and ".join(parts))

    def _plan(self) -> Plan:
        config, interval = self._config, self._protocol.flow_interval
        ports = config.control_port, config.data_port
        return Plan(self.radio, *ports, config.groups, interval, sealed=bool(config.keys))

    def _take_keys(self) -> None:
        driver, keys = self.driver, self._config.keys
        if not keys:
            driver.protocol = self._protocol
            driver.link_addresses.distrust()
        elif isinstance(driver.protocol, Authenticated):
            driver.protocol.keys = keys
        else:
            secret, now = random.SystemRandom(), trio.current_time()
            driver.protocol = Authenticated(self._protocol, keys, self._interfaces, secret, now)
