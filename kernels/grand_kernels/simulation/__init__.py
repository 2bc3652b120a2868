"""The kernels of the simulator."""
