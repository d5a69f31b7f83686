"""What the protocols and the layers are built from. There is one of each mechanism."""

from primed.protocol.common.counter_scheme import CounterScheme
from primed.protocol.common.duplicates import DuplicateFilter
from primed.protocol.common.hold_queue import HoldQueue
from primed.protocol.common.prober import Prober
from primed.protocol.common.rate import DutyCycle, RateLimit
from primed.protocol.common.relay_queue import RelayQueue
from primed.protocol.common.runtime import Mechanism, P, Router, Runtime
from primed.protocol.common.scheduler import NEVER, Scheduler
