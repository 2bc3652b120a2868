"""The kernels of `method="frontier"`."""
