"""Ctrl-C ends a command with its clean-up, one line and status 130, whatever code it lands in.

Python drops an exception in a garbage-collection callback, a ctypes callback or `__del__`, and
libraries catch it or turn it into another. So the press is remembered, and a thread repeats it.
"""

import atexit
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.machinery import ExtensionFileLoader
from types import FrameType

Work = Callable[[Callable[[], bool]], None]

STATUS = 130
PATIENCE = 15.0  # seconds, for native code to return and for the clean-up
_REPEAT = 0.02
# What reports the consequences of an interrupt, with a traceback or as a warning.
_REPORTERS = (
    (sys, "unraisablehook"),
    (sys, "excepthook"),
    (threading, "excepthook"),
    (warnings, "showwarning"),
)


def run_interruptibly(work: Work, line: str, whole_process: bool) -> None:
    """Run `work`, and give it a function that says whether Ctrl-C was pressed.

    With `whole_process`, the watch lasts until the process exits, and may end it by force.
    """
    watch = _Watch(line, whole_process)
    with ExitStack() as undo:
        try:
            watch.start(undo)
            _interruptible(work, watch)
        except BaseException as error:
            typer_saw_it = isinstance(error, SystemExit) and error.code == STATUS
            if not (watch.pressed or typer_saw_it or isinstance(error, KeyboardInterrupt)):
                raise
            watch.pressed = True
    if watch.pressed:
        watch.say()
        sys.exit(STATUS)


def _interruptible(work: Work, watch: "_Watch") -> None:
    """Marks the stack: only below this frame is the interrupt raised."""
    work(lambda: watch.pressed)


def _may_raise(frame: FrameType | None) -> bool:
    while frame and frame.f_code is not _interruptible.__code__:
        if _is_fragile(frame):
            return False
        frame = frame.f_back
    return frame is not None


def _is_fragile(frame: FrameType) -> bool:
    """Whether an exception here may crash: in an extension's start or in LLVM's callbacks."""
    if frame.f_code.co_name in ("create_module", "exec_module"):
        return isinstance(frame.f_locals.get("self"), ExtensionFileLoader)
    return str(frame.f_globals.get("__name__")).startswith("llvmlite.binding.")


class _Watch:
    def __init__(self, line: str, whole_process: bool) -> None:
        self.pressed = False
        self._line, self._whole_process = line, whole_process
        self._raised = self._said = self._stopped = False
        self._callers_error = sys.exc_info()[1]
        self._process = os.getpid()

    def start(self, undo: ExitStack) -> None:
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return  # ignored, as in a background job, or the calling program's own business
        undo = ExitStack() if self._whole_process else undo
        for module, name in _REPORTERS:
            undo.callback(setattr, module, name, getattr(module, name))
        undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._on_signal))
        self._start_thread(undo)
        if self._whole_process:
            atexit.register(self._at_exit)  # the first to register runs last

    def _start_thread(self, undo: ExitStack) -> None:
        import socket  # slow, so not before the handler is in place

        # Through this the thread hears of a signal even while the main one is in native code.
        self._heard, self._told = map(undo.enter_context, socket.socketpair())
        self._told.setblocking(False)
        earlier = signal.set_wakeup_fd(self._told.fileno(), warn_on_full_buffer=False)
        thread = threading.Thread(target=self._repeat, name="snnhw-interrupts", daemon=True)
        thread.start()
        undo.callback(self._stop, thread)
        undo.callback(signal.set_wakeup_fd, earlier)

    def _stop(self, thread: threading.Thread) -> None:
        self._stopped = True
        with suppress(BlockingIOError):
            self._told.send(b"\0")
        thread.join()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True
        for module, name in _REPORTERS:
            setattr(module, name, lambda *_, **__: None)
        cleaning_up = self._raised and sys.exc_info()[1] is not self._callers_error
        if not cleaning_up and _may_raise(frame):
            self._raised = True
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not (self.pressed or self._stopped):
            if signal.SIGINT in self._heard.recv(64):
                self.pressed = True
        deadline = time.monotonic() + PATIENCE
        while not self._stopped:
            time.sleep(_REPEAT)
            if self._whole_process and time.monotonic() > deadline:
                self._end()
            _interrupt_main_thread()

    def say(self) -> None:
        if not self._said:
            self._said = True
            with suppress(OSError):  # Ctrl-C also ends the reader of a pipe
                print(self._line, file=sys.stderr, flush=True)

    def _at_exit(self) -> None:
        if not self.pressed:  # all is done, and no handler runs while Python is torn down
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        if self.pressed and os.getpid() == self._process:
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            self._end()  # libraries that were stopped halfway may crash when they are torn down

    def _end(self) -> None:
        try:
            self.say()
        finally:
            os._exit(STATUS)


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # a signal to that very thread also ends a call that waits
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
