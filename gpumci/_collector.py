"""Garbage collection in the package's own processes. A user's Python keeps its settings."""

import atexit
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # Python's 700 makes it search each library as it loads


def collect_rarely() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 2, 2)
    atexit.register(gc.freeze)  # the last collection would search every module
