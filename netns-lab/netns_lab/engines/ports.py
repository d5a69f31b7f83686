"""The interface name and link address of each port of a plan."""

_PREFIX = bytes([2, 0, 0, 0])  # locally administered


def port(number: int) -> str:
    return f"p{number}"


def named(name: str) -> int | None:
    return int(name[1:]) if name[1:].isdecimal() else None


def link_address(number: int) -> str:
    return (_PREFIX + (number + 1).to_bytes(2)).hex(":")


def with_address(address: bytes) -> int | None:
    return int.from_bytes(address[4:]) - 1 if address.startswith(_PREFIX) else None
