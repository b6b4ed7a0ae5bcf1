import threading
from concurrent.futures import CancelledError

import pytest

from spatialev.parallel import in_threads, meanwhile


def test_threads_keep_to_the_cores_that_are_allowed(monkeypatch):
    # joblib takes the least of this variable, the affinity and a container's quota.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    pause = threading.Event()
    assert len(set(in_threads(lambda _: (pause.wait(0.01), threading.get_ident()), range(8)))) == 1


def test_a_job_that_runs_meanwhile_is_awaited_and_its_error_is_raised():
    with meanwhile(threading.get_ident) as job:
        pass
    assert job.done() and job.result() != threading.get_ident()
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0):
        pass


def test_an_interruption_stops_the_job_that_runs_meanwhile():
    def long_job():
        return sum(in_threads(lambda _: threading.Event().wait(0.01), range(20_000)))

    with pytest.raises(KeyboardInterrupt), meanwhile(long_job) as job:
        raise KeyboardInterrupt
    assert isinstance(job.exception(), CancelledError)
