"""python -m tests.fuzz TARGET [libFuzzer's options], as in `protocol -max_total_time=300`.

An input that fails is written to tests/fuzz/found, where the tests play it from then on.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["primed"]):
    from tests.fuzz.seeds import seeds
    from tests.fuzz.targets import TARGETS

if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"{__doc__}\nThe targets: {', '.join(TARGETS)}")
name, *options = sys.argv[1:]
(Path(__file__).parent / "found").mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(seeds(name)):
        Path(corpus, str(number)).write_bytes(seed)
    defaults = [f"-artifact_prefix={Path(__file__).parent}/found/{name}-", "-timeout=60"]
    atheris.Setup(
        [name, corpus, *defaults, "-max_total_time=60", "-max_len=1024", *options], TARGETS[name]
    )
    atheris.Fuzz()
