"""Cases in which every two of an objective's options meet: the levels, a design, its problems."""
