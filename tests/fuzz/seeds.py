"""Where the fuzzer starts."""

from pathlib import Path
from random import Random

from tests.protocol.test_wire import specified


def seeds(target):
    if target in ("frame", "packet"):
        return list(specified().values())
    if target == "files":
        example = (Path(__file__).parents[2] / "systemd/primed.toml").read_bytes()
        settings = b"\n".join(
            line.lstrip(b"#") for line in example.split(b"\n") if line[:2] != b"# "
        )
        return [settings.replace(b"key_file", b"#"), b"ab" * 32, b'{"command": "status"}']
    return [Random(seed).randbytes(600) for seed in range(20)]
