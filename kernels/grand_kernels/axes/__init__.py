"""The kernels of the chain with further axes, which `method="ctmc"` uses for classes, returns and the like."""
