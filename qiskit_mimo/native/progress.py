"""Progress bars on standard error."""

import threading
from typing import Any


def progress_bar(total: int, unit: str, *, shown: bool, delay: float = 0) -> Any:
    """A tqdm bar that appears after ``delay`` seconds, and leaves nothing behind."""
    from tqdm import tqdm

    class Bar(tqdm):
        # tqdm's own lock is a multiprocessing one, and making it would fix the start method.
        _lock = threading.RLock()
        monitor_interval = 0  # Or each bar would leave a thread behind.

    return Bar(total=total, unit=unit, disable=not shown, miniters=1, leave=False, delay=delay)
