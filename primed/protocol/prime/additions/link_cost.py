"""Makes a link cost more as it loses more. In the paper, every link costs one hop."""

from primed.protocol.prime import paper
from primed.protocol.prime.messages import HOP


class LinkCost(paper.Addition):
    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.link_cost:
            hooks.link_cost.append(lambda link: link.quality.cost - HOP)
