"""Other solvers. Each that is timed is a function ``(problems, budget) -> Timing``.

`problems` is one problem, or the points of a path from the largest lambda down. `budget` limits
one run, in seconds.
"""
