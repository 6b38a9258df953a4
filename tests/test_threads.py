import threading

import joblib
import pytest
from threadpoolctl import ThreadpoolController

from sola_tomo.arrays import slices
from sola_tomo.threads import beside, core_count, for_each_on_cores, using_cores


def test_cores_are_counted_where_no_blas_is_visible(monkeypatch):
    monkeypatch.setattr(ThreadpoolController, "info", lambda self: [])
    assert core_count() == joblib.cpu_count()
    with using_cores(1):
        assert core_count() == 1
    with using_cores(3):
        assert core_count() == 3


def test_results_come_in_order():
    assert for_each_on_cores(lambda part: part.stop, slices(10, 4)) == [4, 8, 10]


@pytest.mark.parametrize("cores", [1, 2])
def test_work_beside_a_block_is_done_at_its_end_and_may_fail(cores):
    seen = []
    with using_cores(cores):
        with beside(lambda: seen.append((threading.get_ident(), core_count()))):
            pass
        assert [(thread != threading.get_ident(), count) for thread, count in seen] == [
            (cores > 1, 1)
        ]
        with pytest.raises(ZeroDivisionError), beside(lambda: 1 / 0):
            pass
