"""The kernels of the simulator.

Throughout, `w` is the World, `s` its one STATE record, and `k` a class of customers. `more` is None for a queue with
one class and no balking, returns, chats or stays to follow. numba then compiles none of the branches that test it.
"""
