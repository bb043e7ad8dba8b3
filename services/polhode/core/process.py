"""Settings of the whole process that suit large arrays. Only polhode's own programs make them, never the library."""

import atexit
import ctypes
import gc
import os
import sys
import threading
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8  # options of glibc's mallopt
_MADV_HUGEPAGE, _MADV_POPULATE_WRITE = 14, 23  # Linux's; the second since 5.14
_HUGE_PAGE_BYTES = 2**21
# The heap that is given huge pages stays below the trim threshold. Even a small network fills the warmed part.
_HEAP_BYTES, _WARMED_BYTES = 880 * 2**20, 320 * 2**20


def tune_process() -> None:
    """Call this before numpy is imported."""
    # Imports and numba make many objects that live to the end, and each full collection visits them all.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    # A thread that returns from an array operation waits this long for one that runs plain Python.
    sys.setswitchinterval(0.0005)
    # Idle BLAS threads spin for 2 to this power of cycles, on the cores that the kernels need next.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # glibc hands a freed array's pages back at once, and the next array then faults on each of them.
    _set_malloc({_M_MMAP_THRESHOLD: 2**25, _M_TRIM_THRESHOLD: 2**27})


def keep_all_freed_memory() -> None:
    """Let arrays of any size and thread reuse one heap. It shrinks little, so this suits a process with one job."""
    _set_malloc({_M_MMAP_MAX: 0, _M_TRIM_THRESHOLD: 2**30, _M_ARENA_MAX: 1})
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            _prepare_heap(ctypes.CDLL(None))


def _prepare_heap(libc: ctypes.CDLL) -> None:
    """Grow the heap at once, in huge pages, and fault its start in on a core that the imports leave idle.

    Neither advice changes any content, so it does no harm that the memory is in use meanwhile.
    """
    libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
    libc.free.argtypes = [ctypes.c_void_p]
    libc.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    if not (block := libc.malloc(_HEAP_BYTES)):
        return
    first = block - block % _HUGE_PAGE_BYTES + _HUGE_PAGE_BYTES
    libc.madvise(first, _HEAP_BYTES - _HUGE_PAGE_BYTES, _MADV_HUGEPAGE)
    libc.free(block)

    def warm() -> None:
        for page in range(first, first + _WARMED_BYTES, _HUGE_PAGE_BYTES):
            libc.madvise(page, _HUGE_PAGE_BYTES, _MADV_POPULATE_WRITE)

    threading.Thread(target=warm, daemon=True).start()


def _set_malloc(options: dict[int, int]) -> None:
    with suppress(AttributeError, OSError, TypeError):  # another C library
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
