"""Run a solver in a process that can be killed, even while compiled code holds the GIL.

The caller's `Worker` talks to a *keeper*, which runs none of the solver's calls and so always
responds. The keeper holds the clock, starts the process that does run them, and replaces it after
a hang or a death. It ends that process and all its descendants when the caller leaves or dies.
"""
