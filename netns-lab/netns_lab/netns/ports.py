"""What a node is called on the medium."""

_PREFIX = bytes([2, 0, 0, 0])  # locally administered


def port(node: int) -> str:
    return f"p{node}"


def node_at(port_name: str) -> int | None:
    return int(port_name[1:]) if port_name[1:].isdecimal() else None


def link_address(node: int) -> str:
    return (_PREFIX + (node + 1).to_bytes(2)).hex(":")


def node_with(address: bytes) -> int | None:
    return int.from_bytes(address[4:]) - 1 if address.startswith(_PREFIX) else None
