import threading

import pytest

from cosim.core import threads
from cosim.core.threads import Task


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_a_limit_of_one_thread_is_kept(monkeypatch, variable):
    monkeypatch.setenv(variable, "1")
    assert not threads._has_second_core()
    assert Task(threading.get_ident).result() == threading.get_ident()


def test_the_caller_takes_back_work_that_is_still_waiting(monkeypatch):
    monkeypatch.setattr(threads, "_has_second_core", lambda: True)
    begun, released = threading.Event(), threading.Event()

    def busy():
        begun.set()
        released.wait()
        raise OSError("disk full")

    first = Task(busy)
    begun.wait()
    waiting = Task(threading.get_ident).result()
    released.set()
    assert waiting == threading.get_ident()
    with pytest.raises(OSError, match="disk full"):
        first.result()
