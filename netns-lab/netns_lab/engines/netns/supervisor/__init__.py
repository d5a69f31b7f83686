"""The supervisor: a separate process that holds the namespaces and runs every program in them.

None of the namespaces has a name, and the supervisor is the first process of a PID namespace, so
the kernel removes everything when it ends. It ends when the process that started it does, however
that happens. No other code imports this package: requests reach it over a socket (`common.rpc`).
"""
