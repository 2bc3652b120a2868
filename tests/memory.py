"""The memory that a job allocates."""

import gc
import tracemalloc


def peak_bytes(job):
    """The lesser of two runs, since a first one also fills caches. Some 50 kB of noise is left."""

    def once():
        gc.collect()
        tracemalloc.start()
        try:
            job()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return min(once(), once())
