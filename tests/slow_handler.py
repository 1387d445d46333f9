"""A signal whose handler outlasts the timed wait that it interrupts, as happens on a busy machine."""

import signal
import threading
import time
from contextlib import contextmanager

WAIT_SECONDS = 0.4


@contextmanager
def slow_handler(action):
    """Gives a timer to start just before a wait of ``WAIT_SECONDS``. ``action`` runs once that is over."""

    def handle(*_):
        time.sleep(WAIT_SECONDS)
        action()

    timer = threading.Timer(WAIT_SECONDS / 4, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, handle)
    try:
        yield timer
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
