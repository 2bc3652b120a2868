"""The numba kernels behind `grand`: arrays and scalars in, buffers filled. Not a public interface."""
