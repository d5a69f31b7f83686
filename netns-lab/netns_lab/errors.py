class LabError(Exception):
    """The lab cannot do what was asked. The message names the cause."""


class UsageError(LabError):
    """The fault is in a scenario, a file or an argument, and not in the machine."""
