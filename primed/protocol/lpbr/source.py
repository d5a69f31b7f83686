"""A source's part: keeping a path to each receiver, and flooding only when no reply brings one."""

import math
from functools import partial

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.contract import Note
from primed.protocol.lpbr import discovery, forwarding, geometry
from primed.protocol.lpbr.messages import Call, Data, Error, Reply
from primed.protocol.lpbr.node import Node, Receiver, Sending
from primed.protocol.lpbr.receiver import MAX_PATHS
from primed.protocol.wire import Cargo

_MAX_RECEIVERS = 256
_FIRST_PAUSE = 0.5  # seconds after a flood. Each further one is twice as long
_GROUP_TRIES = 6  # floods for a receiver that has gone, while others are served
_REMINDERS = (1.0, 3.0)  # seconds between a new group's first floods
_LONGEST_GAP = 10.0  # seconds. Packets further apart are no stream
_FADING = 0.9  # of the gap, with each packet


def originate(node: Node, destination: Address, cargo: Cargo) -> None:
    if not node.has_room(node.sending, destination):
        return
    flow = node.sending.setdefault(destination, Sending(destination))
    # The chapter's source knows when it will send again. We go by what the program has done.
    interval, flow.last_sent = node.now - flow.last_sent, node.now
    flow.gap = max(interval, _FADING * flow.gap) if interval < _LONGEST_GAP else 0.0
    if flow.tree and destination not in node.backlog:
        _send(node, flow, cargo)
    else:
        node.backlog.hold(destination, cargo)
    if flow.next_flood < math.inf:
        return
    age, group = node.now - flow.flooded, is_group(destination)
    if not flow.tree or (group and age >= node.parameters.refresh):
        _flood(node, flow)
    elif group and flow.reminders < len(_REMINDERS) and age >= _REMINDERS[flow.reminders]:
        flow.reminders += 1
        flow.floods = 1  # it is a retry, and no new discovery
        _flood(node, flow)


def hear_reply(node: Node, reply: Reply) -> None:
    flow, address = node.sending.get(reply.destination), reply.path[0]
    if flow is None or len(reply.path) < 2:
        return
    if not is_group(flow.destination):
        flow.awaited.clear()
        flow.receivers = {a: known for a, known in flow.receivers.items() if a == address}
    known = flow.receivers.get(address)
    if known is None and len(flow.receivers) >= _MAX_RECEIVERS:
        node.refuse("destinations_refused", "receivers")
        return
    if known is None or known.batch != reply.batch:
        known = flow.receivers[address] = Receiver(reply.batch, [], reply.predicts)
        node.counters["predicted_paths"] += reply.predicted
    known.paths = sorted([*known.paths, (node.address, *reply.path[-2::-1])], key=len)[:MAX_PATHS]
    if not reply.predicted:
        flow.acquisition = min(node.now - flow.flooded, _FIRST_PAUSE)
    flow.awaited.discard(address)
    _replan(node, flow)
    if not flow.awaited:
        _stop_flooding(node, flow)
    # 4.3: a group's farther receivers get as long again as its first took, and again.
    wait = 2 * flow.acquisition if is_group(flow.destination) and not reply.predicted else 0
    node.after(wait, ("release", flow.destination), partial(_release, node, flow))


def hear_error(node: Node, error: Error) -> None:
    if (flow := node.sending.get(error.destination)) is None:
        return
    if error.lost is None:
        flow.receivers.pop(error.path[0], None)
    else:
        _lose_link(node, flow, error.path[0], error.lost)
    _replan(node, flow)


def hear_call(node: Node, call: Call) -> None:
    flow = node.sending.get(call.destination)
    if flow and call.source not in flow.receivers and len(flow.awaited) < _MAX_RECEIVERS:
        flow.awaited.add(call.source)
        flow.floods = 0
        _flood_by(node, flow, flow.flooded + 2 * _FIRST_PAUSE)


def forget(node: Node, flow: Sending) -> None:
    _stop_flooding(node, flow)
    del node.sending[flow.destination]


def _lose_link(node: Node, flow: Sending, a: Address, b: Address) -> None:
    for address, known in list(flow.receivers.items()):
        spares = len(known.paths) - 1
        known.paths = [path for path in known.paths if not geometry.uses(path, a, b)]
        if len(known.paths) <= spares and node.now > known.patient_until:
            known.patient_until = node.now + node.patience(flow.gap, spares)
        if not known.paths:
            del flow.receivers[address]
            flow.awaited.add(address)
            _flood_by(node, flow, _predicted_by(node, flow, known))


def _predicted_by(node: Node, flow: Sending, known: Receiver) -> float:
    """2.4: the time by which a predicted reply will have come, if any does."""
    if not (known.predicts and flow.gap):
        return node.now
    overdue = max(known.patient_until, node.now + node.patience(flow.gap))
    return min(overdue + flow.acquisition, node.now + node.parameters.hold_time / 2)


def _replan(node: Node, flow: Sending) -> None:
    flow.tree = geometry.tree_of(node.address, (r.paths[0] for r in flow.receivers.values()))


def _send(node: Node, flow: Sending, cargo: Cargo) -> None:
    spares = 0
    if not is_group(flow.destination):
        spares = max(len(known.paths) for known in flow.receivers.values()) - 1
    gap = math.ceil(1000 * flow.gap)
    data = Data(node.address, flow.destination, cargo, (node.address,), flow.tree, gap, spares)
    forwarding.send_down(node, data)


def _release(node: Node, flow: Sending) -> None:
    for cargo in node.backlog.take(flow.destination) if flow.tree else ():
        _send(node, flow, cargo)


def _flood(node: Node, flow: Sending) -> None:
    if not discovery.request(node, flow.destination):
        _flood_by(node, flow, node.now + _FIRST_PAUSE + node.jitter())
        return
    details: dict[str, str | int] = {"destination": text(flow.destination)}
    node.actions.append(Note("searching", details | {"horizon": node.parameters.horizon}))
    node.counters["discoveries"] += not flow.floods
    pause = min(_FIRST_PAUSE * 2 ** min(flow.floods, 16), node.parameters.max_backoff)
    flow.flooded, flow.floods = node.now, flow.floods + 1
    _flood_by(node, flow, node.now + pause)


def _flood_by(node: Node, flow: Sending, when: float) -> None:
    if when < flow.next_flood:
        key = "flood", flow.destination
        node.cancel(key)
        waiting = node.after(max(0, when - node.now), key, partial(_wait_ended, node, flow))
        flow.next_flood = when if waiting else math.inf


def _wait_ended(node: Node, flow: Sending) -> None:
    flow.next_flood = math.inf
    if flow.tree and (not flow.awaited or flow.floods >= _GROUP_TRIES):
        flow.awaited.clear()  # the refresh will find them
        flow.floods = 0
    elif node.now - flow.last_sent < max(node.parameters.hold_time, 2 * flow.gap):
        _flood(node, flow)
    else:
        flow.flooded = -math.inf  # so that a group's next packet asks


def _stop_flooding(node: Node, flow: Sending) -> None:
    node.cancel(("flood", flow.destination))
    flow.next_flood, flow.floods = math.inf, 0
