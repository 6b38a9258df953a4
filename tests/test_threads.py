import joblib
from threadpoolctl import ThreadpoolController

from sola_tomo.arrays import slices
from sola_tomo.threads import core_count, for_each_on_cores, using_cores


def test_cores_are_counted_where_no_blas_is_visible(monkeypatch):
    monkeypatch.setattr(ThreadpoolController, "info", lambda self: [])
    assert core_count() == joblib.cpu_count()
    with using_cores(1):
        assert core_count() == 1
    with using_cores(3):
        assert core_count() == 3


def test_results_come_in_order():
    assert for_each_on_cores(lambda part: part.stop, slices(10, 4)) == [4, 8, 10]
