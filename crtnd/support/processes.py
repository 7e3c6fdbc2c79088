"""Keep workers and kernels from outliving the process that started them."""

import os
import threading
import time
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.5


def end_with(parent: int) -> None:
    """End this process once that one has ended, even by a kill that let it stop nothing."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
