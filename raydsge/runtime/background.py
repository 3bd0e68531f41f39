"""A sweep's event loop in a thread of its own, for a caller that may be running another, as a notebook is."""

import asyncio
import contextvars
import signal
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any


def run_beside(work: Callable[[], Coroutine[Any, Any, None]], end: Callable[[], object]) -> None:
    """An interrupt cancels the work, waits while it saves, and is raised again.

    That thread also calls `end`, since the processes that Ray starts die with the thread that started them.
    """
    loop, has_ended = asyncio.new_event_loop(), threading.Event()
    errors: list[BaseException] = []
    task = loop.create_task(work())

    def serve() -> None:
        try:
            try:
                with asyncio.Runner(loop_factory=lambda: loop) as runner:
                    runner.get_loop().run_until_complete(task)
            finally:
                end()
        except BaseException as error:
            errors.append(error)
        finally:
            has_ended.set()

    def handle(*_: object) -> None:
        if errors and isinstance(errors[0], KeyboardInterrupt):  # The user will not wait.
            raise KeyboardInterrupt
        errors.insert(0, KeyboardInterrupt())
        with suppress(RuntimeError):  # The loop has just closed.
            loop.call_soon_threadsafe(task.cancel)

    former = signal.getsignal(signal.SIGINT)
    takes_signals = threading.current_thread() is threading.main_thread() and callable(former)
    thread = threading.Thread(target=contextvars.copy_context().run, args=(serve,), name="raydsge", daemon=True)
    if takes_signals:
        signal.signal(signal.SIGINT, handle)
    try:
        thread.start()
        while not has_ended.wait(0.1):  # Windows delivers no signal during a longer wait.
            pass
        thread.join()
    finally:
        if takes_signals:
            signal.signal(signal.SIGINT, former)
    if errors:
        raise errors[0]
