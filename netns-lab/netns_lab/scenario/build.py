"""Making a plan of a scenario. The same scenario and seed always give the same plan."""

from netns_lab.plan import Plan, Quality
from netns_lab.scenario import schema, topology, traffic
from netns_lab.scenario.names import Names
from netns_lab.scenario.timeline import Timeline


def build(name: str, scenario: schema.Scenario) -> Plan:
    medium = topology.impaired(Quality(), scenario.medium)
    layout = topology.lay_out(scenario.topology, medium)
    names = Names(layout.nodes)
    for i, link in enumerate(scenario.link):
        topology.apply_link(layout.links, link, names, medium, f"link[{i}]")
    flows, members = traffic.draw(scenario, names, scenario.seed)

    timeline = Timeline(layout.links, names)
    for i, event in sorted(enumerate(scenario.event), key=lambda entry: entry[1].at):
        timeline.add(event, f"event[{i}]")
    return Plan(
        name=name,
        seed=scenario.seed,
        duration=scenario.duration,
        nodes=layout.nodes,
        links=layout.links,
        members=members,
        flows=flows,
        steps=[step for step in timeline.steps if step[0] < scenario.duration],
        events=[event for event in timeline.events if event[0] < scenario.duration],
        parameters=scenario.parameters,
    )
