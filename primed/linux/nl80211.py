"""What a Wi-Fi driver can tell us. Many tell little, so every reading may be None."""

import sys
from contextlib import suppress
from typing import Any, NamedTuple, Self

from pyroute2.netlink import (
    CTRL_CMD_GETFAMILY,
    GENL_ID_CTRL,
    NLM_F_ACK,
    NLM_F_DUMP,
    ctrlmsg,
    genlmsg,
    nla,
)

from primed.linux.netlink import NETLINK_GENERIC, Netlink, Raw, message, nested_in

_GET_WIPHY, _GET_INTERFACE, _GET_STATION, _GET_SURVEY = 1, 5, 17, 50
_GET_MESH_CONFIG, _GET_SCAN, _GET_POWER_SAVE = 28, 32, 62
IBSS, MESH_POINT = 1, 7
_JOINED, _AD_HOC = 2, 2  # a status, and a bit of the capabilities
_SSID, _RATES, _MORE_RATES = 0, 1, 50  # information elements
_BASIC = 0x80
_QUEUES, _GENERIC_HEADER = 265, 4
_BANDS, _MODES, _CIPHERS, _FEATURES = 22, 32, 57, 143  # attributes of a radio
_SECURED_BY = {IBSS: 104, MESH_POINT: 115}  # its flags for RSN in IBSS, and for SAE in a mesh
_HT, _HT_IBSS, _CCMP = 4, 2, 0x000FAC04  # an attribute of a band, a feature and a cipher
BAND_END = 3000  # MHz. Only 2.4 GHz has the slow rates
_FASTEST = 54.0  # Mb/s. Faster rates save little more, since the wait for the channel stays


class Station(NamedTuple):
    sent: int
    failed: int  # frames that failed after all their retries
    inactive: float | None  # seconds since anything came from it, an acknowledgement included


class Cell(NamedTuple):
    bssid: str
    ssid: bytes
    frequency: int
    ad_hoc: bool
    joined: bool
    lowest_rate: float | None  # the lowest basic rate in Mb/s, which broadcasts use by default


class Abilities(NamedTuple):
    """The types of interface that a radio offers for a mesh."""

    modes: set[int]
    ht_modes: set[int]  # those that have 802.11n's rates in the band that was asked about
    encrypted_modes: set[int]


class _Message(genlmsg):
    """Only the attributes that we read. pyroute2's own class decodes hundreds."""

    nla_map = (
        (3, "IFINDEX", "uint32"),
        (5, "MODE", "uint32"),
        (6, "MAC", "l2addr"),
        (21, "STATION", "StationInfo"),
        (35, "MESH", "MeshInfo"),
        (38, "FREQUENCY", "uint32"),
        (47, "CELL", "CellInfo"),
        (84, "SURVEY", "SurveyInfo"),
        (93, "POWER_SAVE", "uint32"),
        (174, "SPLIT", "flag"),
        (_QUEUES, "QUEUES", "QueueInfo"),
    )

    class StationInfo(nla):
        nla_map = ((1, "INACTIVE", "uint32"), (10, "SENT", "uint32"), (12, "FAILED", "uint32"))

    class SurveyInfo(nla):
        nla_map = ((3, "IN_USE", "flag"), (4, "TIME", "uint64"), (5, "BUSY", "uint64"))

    class MeshInfo(nla):
        nla_map = ((19, "FORWARDING", "uint8"),)

    class CellInfo(nla):
        nla_map = (
            (1, "BSSID", "l2addr"),
            (2, "FREQUENCY", "uint32"),
            (5, "CAPABILITIES", "uint16"),
            (6, "ELEMENTS", "cdata"),
            (9, "STATUS", "uint32"),
        )

    class QueueInfo(nla):
        nla_map = ((2, "BACKLOG", "uint32"),)


class Wifi:
    def __init__(self, interface: int) -> None:
        self._netlink = Netlink(NETLINK_GENERIC)
        self._interface = interface
        self._family: int | None = None
        with suppress(OSError):  # this kernel has no Wi-Fi
            lookup = message(
                ctrlmsg, GENL_ID_CTRL, cmd=CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME="nl80211"
            )
            self._family = self._netlink.request(lookup)[0].get_attr("CTRL_ATTR_FAMILY_ID")
        if not self._ask(_GET_INTERFACE):  # this interface is not Wi-Fi
            self._family = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._netlink.socket.close()

    def __bool__(self) -> bool:
        return self._family is not None

    def station(self, link_address: str) -> Station | None:
        for reply in self._ask(_GET_STATION, MAC=link_address):
            names = ("SENT", "FAILED", "INACTIVE")
            sent, failed, inactive = (reply.get_nested("STATION", name) for name in names)
            if sent is not None and failed is not None:
                return Station(sent, failed, None if inactive is None else inactive / 1000)
        return None

    def busy_time(self) -> tuple[float, float] | None:
        """Seconds that our channel has been busy, and seconds that the radio has been on it."""
        for reply in self._ask(_GET_SURVEY, NLM_F_DUMP):
            in_use, busy, time = (reply.get_nested("SURVEY", n) for n in ("IN_USE", "BUSY", "TIME"))
            if in_use and busy is not None and time is not None:
                return busy / 1000, time / 1000
        return None

    def backlog(self) -> int | None:
        """Packets in mac80211's own queues, which no qdisc shows. None if the driver has none.

        An interface knows only of its multicast. The total is in one part of the radio's own dump.
        """
        for part in self._exchange(_GET_WIPHY, NLM_F_DUMP, SPLIT=True):
            if _QUEUES in part.attributes(_GENERIC_HEADER):
                return part.decode(_Message).get_nested("QUEUES", "BACKLOG") or 0
        return None

    def abilities(self, frequency: int) -> Abilities | None:
        parts = [
            raw.attributes(_GENERIC_HEADER)
            for raw in self._exchange(_GET_WIPHY, NLM_F_DUMP, SPLIT=True)
        ]
        if not parts:
            return None
        radio = {number: value for part in parts for number, value in part.items()}
        modes = {IBSS, MESH_POINT} & nested_in(radio.get(_MODES, b"")).keys()
        band = 0 if frequency < BAND_END else 1
        bands = (nested_in(part.get(_BANDS, b"")).get(band, b"") for part in parts)
        has_ht = any(_HT in nested_in(each) for each in bands)
        ht_ibss = int.from_bytes(radio.get(_FEATURES, b""), sys.byteorder) & _HT_IBSS
        ciphers = memoryview(radio.get(_CIPHERS, b"")).cast("I")
        return Abilities(
            modes,
            {mode for mode in modes if has_ht and (ht_ibss or mode != IBSS)},
            {mode for mode in modes if _CCMP in ciphers and _SECURED_BY[mode] in radio},
        )

    def rates(self) -> tuple[float, float] | None:
        """Mb/s of broadcast, and of the best unicast. `mcast-rate` cannot be read back."""
        if not self:
            return None
        (_, frequency), ours = self.mode(), [cell for cell in self.cells() if cell.joined]
        lowest = 6.0 if frequency and frequency >= BAND_END else 1.0
        return (ours[0].lowest_rate if ours else None) or lowest, _FASTEST

    def mode(self) -> tuple[int | None, int | None]:
        """The type of interface, and its frequency in MHz."""
        for reply in self._ask(_GET_INTERFACE):
            return reply.get_attr("MODE"), reply.get_attr("FREQUENCY")
        return None, None

    def saves_power(self) -> bool:
        return any(reply.get_attr("POWER_SAVE") for reply in self._ask(_GET_POWER_SAVE))

    def forwards(self) -> bool:
        return any(r.get_nested("MESH", "FORWARDING") for r in self._ask(_GET_MESH_CONFIG))

    def cells(self) -> list[Cell]:
        """Return our cell and those that the radio has heard of, without starting a scan."""
        return [_cell(reply.get_attr("CELL")) for reply in self._ask(_GET_SCAN, NLM_F_DUMP)]

    def _ask(self, command: int, flags: int = 0, **attributes: Any) -> list[Any]:
        return [reply.decode(_Message) for reply in self._exchange(command, flags, **attributes)]

    def _exchange(self, command: int, flags: int, **attributes: Any) -> list[Raw]:
        if self._family is not None:
            attributes |= {"cmd": command, "IFINDEX": self._interface}
            with suppress(OSError):
                request = message(_Message, self._family, flags or NLM_F_ACK, **attributes)
                return self._netlink.exchange([request])
        return []


def _cell(info: Any) -> Cell:
    elements: dict[int, bytes] = {}
    rest = info.get_attr("ELEMENTS") or b""
    while len(rest) >= 2:
        elements.setdefault(rest[0], rest[2 : 2 + rest[1]])
        rest = rest[2 + rest[1] :]
    rates = elements.get(_RATES, b"") + elements.get(_MORE_RATES, b"")
    return Cell(
        info.get_attr("BSSID"),
        elements.get(_SSID, b""),
        info.get_attr("FREQUENCY"),
        ad_hoc=bool((info.get_attr("CAPABILITIES") or 0) & _AD_HOC),
        joined=info.get_attr("STATUS") == _JOINED,
        lowest_rate=min(((rate - _BASIC) / 2 for rate in rates if rate & _BASIC), default=None),
    )
