"""Print a command's manual page, from the parser that also gives its `--help`."""

import sys
from importlib import import_module

from argparse_manpage.manpage import Manpage

from primed import __version__

SECTIONS = {
    "EXIT STATUS": "0 for success, 2 for a wrong command line or configuration, and else 1.",
    "FILES": "/etc/primed/primed.toml is the configuration that the systemd units use.",
    "SEE ALSO": "primed(8), primectl(8), primed-radio(8), and the manual in /usr/share/doc/primed.",
}

parser = import_module(sys.argv[1]).make_parser()
examples, parser.epilog = parser.epilog.splitlines()[1:], None
parser.man_short_description = parser.description[0].lower() + parser.description[1:].rstrip(".")
about = {"project_name": "primed", "version": __version__, "manual_section": "8"}
page = Manpage(parser, _data=about | {"manual_title": "System Manager's Manual"})
print(str(page).rstrip())
print(".SH EXAMPLES")
for example in examples:
    command, _, meaning = example.strip().replace("-", r"\-").partition("   ")
    print(f".TP\n.B {command}\n{meaning.strip()}")
for heading, text in SECTIONS.items():
    print(f".SH {heading}\n{text}")
