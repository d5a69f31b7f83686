"""Finding a firewall that drops by default, as Docker's and ufw's do, and so blocks the mesh.

The rules are read but not evaluated. Any rule that accepts packets from the radio is taken as an
exception for the mesh. This serves where `tracing` cannot: without root, or without a daemon.
"""

import json
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from primed.doctor.findings import Finding
from primed.linux import flows
from primed.linux.families import IPV4, Family
from primed.programs import find_program, output_of


class _DropChain(NamedTuple):
    """A chain that drops whatever its table's rules do not accept."""

    hook: str  # "forward" or "input"
    place: tuple[str, str, str]  # the family, table and chain
    program: str  # the command that can change the chain
    exceptions: list[str]  # the accepting rules, as iptables would write their interface and ports


def check(family: Family, name: str, mesh: list[str], ports: tuple[int, int]) -> Iterator[Finding]:
    """Check the firewall for one interface. `mesh` names all the interfaces of its daemon."""
    kind = "ip" if family is IPV4 else "ip6"  # as both nft and iptables call it
    ruleset = _nftables_objects()
    drops = list(_iptables_drops(_legacy_rules(kind), kind, f"{kind}tables-legacy"))
    if ruleset is not None:
        drops += _nftables_drops(ruleset, kind)
    elif (saved := output_of(f"{kind}tables-save", "-t", "filter")) is not None:
        drops += _iptables_drops(saved, kind, f"{kind}tables")
    else:
        yield Finding("firewall", "note", "cannot read the firewall, without root and `nft`")
        return
    blocking = [drop for drop in drops if not _lets_in(drop, name, ports[0])]
    for drop in blocking:
        harm = "relays no unicast" if drop.hook == "forward" else "hears no neighbour"
        message = f"the {drop.hook.upper()} policy is DROP in `{' '.join(drop.place)}`"
        yield Finding(
            "firewall",
            "problem",
            f"{message}, so {name} {harm} (this cure lasts until a reboot)",
            _cure(drop, name, mesh, ports),
        )


def _lets_in(drop: _DropChain, name: str, port: int) -> bool:
    wanted = rf"-i {re.escape(name)}( |$)|^$"
    if drop.hook == "input":
        wanted += rf"|--dports? (\S+,)?{port}\b"
    return any(re.search(wanted, rule) for rule in drop.exceptions)


def _cure(drop: _DropChain, name: str, onward: list[str], ports: tuple[int, int]) -> str:
    if drop.program == "nft":
        match = f"udp dport {{ {ports[0]}, {ports[1]} }}"
        if drop.hook == "forward":
            match = "oifname { " + ", ".join(f'"{other}"' for other in onward) + " }"
        return shlex.join(
            ["nft", "insert", "rule", *drop.place, f'iifname "{name}" {match} accept']
        )
    matches = [["-p", "udp", "--dport", str(port)] for port in ports]
    if drop.hook == "forward":
        matches = [["-o", other] for other in onward]
    insert = [drop.program, "-I", drop.place[2], "-i", name]
    return "; ".join(shlex.join([*insert, *match, "-j", "ACCEPT"]) for match in matches)


def _nftables_objects() -> list[dict[str, Any]] | None:
    """List the ruleset table by table. nft 1.0.6 may crash on printing an owned table like ours."""
    chains = _list("chains")
    if chains is None:
        return None
    tables = {(c["chain"]["family"], c["chain"]["table"]) for c in chains if "chain" in c}
    # A table that cannot be listed still has its policies checked.
    rules = (_list("table", *table) or [] for table in sorted(tables) if table[1] != flows.TABLE)
    return chains + [item for listed in rules for item in listed if "rule" in item]


def _list(*what: str) -> list[dict[str, Any]] | None:
    try:
        return list(json.loads(output_of("nft", "--json", "list", *what) or "")["nftables"])
    except ValueError:
        return None


def _legacy_rules(kind: str) -> str:
    """Return the legacy filter table if it exists. Asking for a missing table would create it."""
    try:
        in_use = "filter" in Path(f"/proc/net/{kind}_tables_names").read_text()
    except OSError:
        in_use = False
    return (in_use and output_of(f"{kind}tables-legacy-save", "-t", "filter")) or ""


def _iptables_drops(saved: str, kind: str, program: str) -> Iterator[_DropChain]:
    for chain in re.findall(r"^:(FORWARD|INPUT) DROP", saved, re.MULTILINE):
        other = "INPUT" if chain == "FORWARD" else "FORWARD"
        accepting = rf"^-A (?!{other}|OUTPUT)(\S+) (.*?) ?-j ACCEPT"
        rules = [
            match.replace("! -i", "!")
            for where, match in re.findall(accepting, saved, re.MULTILINE)
            if match or where == chain
        ]
        yield _DropChain(chain.lower(), (kind, "filter", chain), program, rules)


def _nftables_drops(objects: list[dict[str, Any]], kind: str) -> Iterator[_DropChain]:
    chains = [item["chain"] for item in objects if "chain" in item]
    rules = [item["rule"] for item in objects if "rule" in item]
    for chain in chains:
        if chain.get("hook") not in ("forward", "input") or chain["family"] not in (kind, "inet"):
            continue
        table = chain["family"], chain["table"]
        others = {c["name"] for c in chains if c.get("hook", chain["hook"]) != chain["hook"]}
        near = [r for r in rules if (r["family"], r["table"]) == table and r["chain"] not in others]
        own = [rule for rule in near if rule["chain"] == chain["name"]]
        ends_in_drop = bool(own) and _verbs(own[-1]) in ({"drop"}, {"reject"})
        if chain.get("policy") == "drop" or ends_in_drop:
            exceptions = [
                text
                for rule in near
                if "accept" in _verbs(rule)
                if (text := _as_iptables(rule)) or (rule in own and _verbs(rule) == {"accept"})
            ]
            by_iptables = table == (kind, "filter") and chain["name"].isupper()
            iptables = f"{kind}tables-nft"
            program = iptables if by_iptables and find_program(iptables) else "nft"
            yield _DropChain(chain["hook"], (*table, chain["name"]), program, exceptions)


def _verbs(rule: dict[str, Any]) -> set[str]:
    return {verb for statement in rule["expr"] for verb in statement} - {"counter", "log"}


def _as_iptables(rule: dict[str, Any]) -> str:
    words = []
    for match in (statement["match"] for statement in rule["expr"] if "match" in statement):
        left, values = (
            json.dumps(match["left"]),
            re.findall(r'[^][{}":, ]+', json.dumps(match["right"])),
        )
        flag = "-i" if '"iif' in left else "--dport" if '"dport"' in left else None
        words += [f"{flag} {value}" for value in values if flag and match["op"] != "!="]
    return " ".join(words)
