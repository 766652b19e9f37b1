import threading

from ecgbio._system import workers


def test_a_fit_that_cannot_be_pickled_is_done_again_where_it_is_needed():
    shared = workers.packed_result(lambda: threading.Lock())
    assert workers.run_packed(3, workers.packed(lambda lock: lock.locked()), shared) == (3, False)
