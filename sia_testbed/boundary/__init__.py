"""The line between the command's own process and the worker inside a run's namespaces.

`sandbox.sandbox` starts the worker and talks to it. Only what `messages` and `recording` define
crosses the line. Both sides import this package, and the outside never imports `emulation` or
`measurement`.
"""
