"""The kernels of `method="grand"`."""
