"""Compiles `kernel/` to `kernel/built.json`, which is committed so that users need no compiler.

Run `python -m primed.fastpath.build` after a change there. A test fails until you do.
"""

import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import msgspec
from elftools.elf.elffile import ELFFile
from elftools.elf.relocation import RelocationSection
from elftools.elf.sections import SymbolTableSection

from primed.fastpath.bpf import BUILT, Built, Code

_CALL = 0x85
_FLAGS = "-target bpfel-freestanding -mcpu=v2 -O2 -g0 -Wall -Werror -fno-strict-aliasing"
# Version 3 of the instructions puts 32-bit values on the stack, which Linux 6.1 may refuse.
# The verifier follows neither the sanitizers' calls, nor a slot that holds a pointer only at times.
_FLAGS += " -fno-sanitize=all -mllvm -no-stack-slot-sharing"


def compiled() -> dict[int, Built]:
    """Return the maps and programs for each version of IP."""
    with tempfile.TemporaryDirectory() as folder:
        return {version: _compile(version, Path(folder, "out.o")) for version in (4, 6)}


def _compile(version: int, output: Path) -> Built:
    compiler = [sys.executable, "-m", "ziglang", "cc", *_FLAGS.split(), f"-DFAMILY={version}"]
    subprocess.run([*compiler, "-c", "programs.c", "-o", output], cwd=BUILT.parent, check=True)
    with output.open("rb") as file:
        elf = ELFFile(file)
        sections = {section.name: section for section in elf.iter_sections()}
        symbols, built = sections[".symtab"], Built({}, {})
        assert isinstance(symbols, SymbolTableSection)
        for symbol in symbols.iter_symbols():
            if symbol.name and symbol["st_shndx"] == elf.get_section_index("maps"):
                layout = struct.unpack_from("<4I", sections["maps"].data(), symbol["st_value"])
                built.maps[symbol.name] = layout
        for name in [name for name in sections if name.startswith("tc/")]:
            built.programs[name[3:]] = _linked(elf, symbols, name)
        return built


def _linked(elf: ELFFile, symbols: SymbolTableSection, name: str) -> Code:
    """A program may call one function, the one in `.text`. That is put after its own code."""

    def uses(section: str, start: int = 0) -> dict[int, str]:
        found = elf.get_section_by_name(f".rel{section}")
        assert isinstance(found, RelocationSection)
        return {
            start + use["r_offset"]: symbols.get_symbol(use["r_info_sym"]).name
            for use in found.iter_relocations()
        }

    def contents(section: str) -> bytes:
        return bytes(elf.get_section(elf.get_section_index(section) or 0).data())

    code, maps, function = bytearray(contents(name)), uses(name), None
    for offset in [offset for offset in maps if code[offset] == _CALL]:
        function = len(code) // 8
        struct.pack_into("<i", code, offset + 4, function - offset // 8 - 1)
        del maps[offset]
    if function:
        maps |= uses(".text", len(code))
        code += contents(".text")
    return Code(zlib.compress(code, 9), maps, function)


if __name__ == "__main__":
    BUILT.write_bytes(msgspec.json.format(msgspec.json.encode(compiled()), indent=1) + b"\n")
