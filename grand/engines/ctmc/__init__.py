"""`method="ctmc"`: the state (a, k, b) in continuous time, by uniformization."""
