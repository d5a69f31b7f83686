"""Repairs a lost route at once, and holds packets for it. The paper waits for the next round."""

from primed.protocol.prime import paper


class LocalRepair(paper.Addition):
    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.local_repair:
            hooks.repairs_at_once.append(lambda _: True)
