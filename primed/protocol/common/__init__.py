"""What the protocols and the layers are built from. There is one of each mechanism."""

from primed.protocol.common.hold_queue import HoldQueue as HoldQueue
from primed.protocol.common.prober import Prober as Prober
from primed.protocol.common.relay_queue import RelayQueue as RelayQueue
from primed.protocol.common.runtime import Mechanism as Mechanism
from primed.protocol.common.runtime import Router as Router
from primed.protocol.common.runtime import Runtime as Runtime
from primed.protocol.common.scheduler import NEVER as NEVER
from primed.protocol.common.scheduler import Scheduler as Scheduler
