"""The kernels of `method="ctmc"`."""
