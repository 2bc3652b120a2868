"""The memory that a job allocates."""

import gc
import tracemalloc


def peak_bytes(job):
    """Of a second run, since a first one also compiles and fills caches. Some 50 kB of noise is left."""
    job()
    gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
