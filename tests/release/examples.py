"""The lab commands whose output is stored. They run in a folder that has `small.toml`."""

SCENARIO = """\
format = 1
duration = 2
topology = { kind = "ring", nodes = 4 }
flow = [{ from = 0, to = 2, rate = 4, size = 16 }]
group = [{ address = "239.1.1.1", sources = [0], members = [2], rate = 2, size = 16 }]
event = [{ at = 1, cut = [0, 1] }]
"""

# Each is given `--out`, with its own name as the folder.
LAB = {
    "run": "run small.toml --engine memory",
    "compare": "compare small.toml --engine memory --protocol prime --seeds 1",
    "sweep": "sweep small.toml --engine memory --vary flow.rate=2,4 --seeds 1 --jobs 1",
}

# Planning the movement of a large scenario takes minutes, so every scenario is cut short.
CHECK = ("--duration", "1", "--json")
