"""Addresses outside the mesh, by way of the nodes that announce them. Any protocol carries this.

The node where a packet enters the mesh picks its gateway, and sends it there in a tunnel. So relays
know only mesh addresses, and two flows through one relay can each keep their own gateway.
docs/protocol.md gives the reasons.
"""
