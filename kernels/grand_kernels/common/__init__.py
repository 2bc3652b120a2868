"""How kernels are compiled, and the kernels that belong to no one engine."""
