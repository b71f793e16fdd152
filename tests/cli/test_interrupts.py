"""Each program presses Ctrl-C itself, at the very place that is to be tried."""

import signal
import subprocess
import sys
import threading

import pytest

from snnhw.cli.main import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

PRELUDE = """
import atexit, ctypes, gc, os, signal, sys, time, warnings
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
from snnhw.cli import interrupts
from snnhw.cli.main import main

def press(*_):
    signal.raise_signal(signal.SIGINT)
"""
COMMAND = """
from snnhw.cli.app import command
from snnhw.errors import BackendError

@command("try")
def attempt():
    try:
        work()
        time.sleep(600)
    finally:
        press()
        time.sleep(0.1)  # through several repeats
        print("cleaned up")

sys.argv[1:] = ["try"]
"""
SWALLOWERS = {
    "nothing": "work = press",
    "the collector": """
def work():
    gc.callbacks.append(lambda *_: (gc.callbacks.clear(), press()))
    gc.collect()
""",
    "a destructor": "work = lambda: type('Doomed', (), {'__del__': press})() and None",
    "a ctypes callback": "work = ctypes.CFUNCTYPE(None)(press)",
    "a library that warns": """
def work():
    try: press()
    except BaseException: warnings.warn("an optional part is missing")
""",
    "another error": """
def work():
    try: press()
    except BaseException: sys.excepthook(*sys.exc_info())
    raise ImportError("initialization failed")
""",
    "an error of ours": """
def work():
    try: press()
    except BaseException: raise BackendError("Ray is not installed") from None
""",
}


def outcome(*parts):
    command = [sys.executable, "-c", "\n".join([PRELUDE, *parts])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("call", ["main()", "main(['try'])"])
@pytest.mark.parametrize("name", SWALLOWERS)
@pytest.mark.slow
def test_whatever_swallows_it(name, call):
    assert outcome(COMMAND, SWALLOWERS[name], call) == (130, "cleaned up\n", "interrupted\n")


def test_before_typer_is_loaded():
    program = """
assert not {"typer", "lazy_loader"} & set(sys.modules)
sys.addaudithook(lambda event, what: event == "import" and what[0] == "typer" and press())
sys.argv[1:] = ["run"]
main()
"""
    hint = "interrupted; add --resume to go on from the last checkpoint\n"
    assert outcome(program) == (130, "", hint)


def test_an_extension_finishes_its_start_first():
    program = """
import _imp
def work():
    start = _imp.exec_dynamic
    _imp.exec_dynamic = lambda module: (press(), start(module), print("started"))
    import yaml._yaml
"""
    status, out, err = outcome(COMMAND, program, "main()")
    assert (status, out.split()[0], err) == (130, "started", "interrupted\n")


def test_at_exit_the_other_handlers_still_run():
    program = """
from snnhw.cli.app import command
@command("try")
def attempt():
    atexit.register(lambda: (press(), print("cleaned up")))
sys.argv[1:] = ["try"]
main()
"""
    assert outcome(program) == (130, "cleaned up\n", "interrupted\n")


def test_native_code_that_never_returns_is_not_waited_for():
    program = """
import threading
interrupts.PATIENCE = 0.2
def work():
    libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
    libc.pthread_mutex_lock(mutex)
    threading.Timer(0.2, press).start()
    libc.pthread_mutex_lock(mutex)
"""
    status, _, err = outcome(COMMAND, program, "main()")
    assert (status, err) == (130, "interrupted\n")


def test_a_job_that_ignores_it_goes_on():
    program = "signal.signal(signal.SIGINT, signal.SIG_IGN)\nwork = lambda: (press(), sys.exit())"
    assert outcome(COMMAND, program, "main()") == (0, "cleaned up\n", "")


def test_a_calling_program_gets_its_handlers_back():
    def handlers():
        threads = {thread.name for thread in threading.enumerate()} & {"snnhw-interrupts"}
        return signal.getsignal(signal.SIGINT), sys.unraisablehook, sys.excepthook, threads

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        before = handlers()
        with pytest.raises(SystemExit):
            main(["--version"])
        assert handlers() == before
        assert signal.set_wakeup_fd(-1) == -1
    finally:
        signal.signal(signal.SIGINT, earlier)
