import threading
import time

import pytest

from bmw_engine import threads


@pytest.fixture(autouse=True, params=[2, 4])
def count(request, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: request.param)
    threads._pool.cache_clear()
    yield request.param
    threads._pool.cache_clear()


def test_results_come_in_order_from_every_thread_and_few_wait(count):
    meeting, begun = threading.Barrier(count, timeout=60), []

    def work(piece):
        begun.append(piece)
        if piece < count:
            meeting.wait()
        time.sleep(0.001 * (piece % 3))
        return (
            piece,
            set(threads.in_parallel(lambda _: threading.get_ident(), range(3))),
            threading.get_ident(),
        )

    for expected, (piece, nested, own) in enumerate(threads.in_parallel(work, range(60))):
        assert (piece, nested) == (expected, {own})
        assert len(begun) <= expected + 1 + 2 * count
    assert sorted(begun) == list(range(60))


def test_an_error_comes_in_its_turn_and_leaves_nothing_running():
    running, given = set(), []

    def work(piece):
        if piece == 5:
            raise KeyError(piece)
        running.add(piece)
        time.sleep(0.01)
        running.remove(piece)
        return piece

    with pytest.raises(KeyError):
        given.extend(threads.in_parallel(work, range(1000), small=True))
    assert (given, running) == (list(range(5)), set())


def test_results_that_are_never_asked_for_hold_no_thread(count):
    abandoned = threads.in_parallel(abs, range(100))
    assert next(abandoned) == 0
    meeting = threading.Barrier(count, timeout=60)
    assert sorted(threads.in_parallel(lambda _: meeting.wait(), range(count))) == list(range(count))
