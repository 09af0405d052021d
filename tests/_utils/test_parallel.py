"""Parallel work gives the serial answer on every backend, and sends what it shares once."""

import os
import signal
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import itrstats as itr
from itrstats._utils.parallel import each, meanwhile


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard the scheduler still serves HTTP, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def check_sent_once(**options):
    """Returns the processes that did the work."""

    class Counted:
        pickled = 0

        def __reduce__(self):
            self.pickled += 1
            # Every unpickling draws a new mark.
            return os.urandom, (8,)

    def task(shared, item):
        return item, os.getpid(), shared[0]

    counted = Counted()
    shared = (counted, np.zeros(200_000))
    items, processes, marks = zip(*each(task, shared, range(40), n_jobs=2, **options), strict=True)
    assert items == tuple(range(40))
    assert counted.pickled == 1
    assert len(set(marks)) == len(set(processes))
    return set(processes)


@pytest.mark.slow
def test_local_processes_open_the_shared_data_once():
    assert os.getpid() not in check_sent_once(prefer="processes")


@pytest.mark.slow
def test_a_cluster_is_sent_the_shared_data_once(client):
    with joblib.parallel_config(backend="dask"):
        assert check_sent_once() <= set(client.run(os.getpid).values())


@pytest.mark.slow
def test_a_cluster_cross_fits_and_bootstraps_as_one_process_does(client):
    study = itr.simulate.ghosh(3, n=200)
    serial = itr.single_index(study.formula, study.data)
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        spread = itr.single_index(study.formula, study.data, n_jobs=2)
        ate, draws = spread.ate(), spread.bootstrap(6, progress=False).draws
    assert tasks_run(client) - before == 5 + 6
    pd.testing.assert_frame_equal(ate, serial.ate(), rtol=1e-9)
    pd.testing.assert_frame_equal(draws, serial.bootstrap(6, progress=False).draws, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.slow
def test_a_cluster_chooses_the_penalty_that_one_process_does(client):
    study = itr.simulate.sun_additive(1, n=150, p=15)
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        spread = itr.spas(study.formula, study.data, criterion="cv", n_jobs=2)
    assert tasks_run(client) > before
    serial = itr.spas(study.formula, study.data, criterion="cv")
    np.testing.assert_allclose(spread.predict(), serial.predict(), rtol=1e-9)


@pytest.mark.slow
def test_an_error_on_the_cluster_reaches_the_caller(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
        list(each(divmod, 1, [1, 0], n_jobs=2))


@pytest.mark.parametrize("killed", [1, 2])
@pytest.mark.slow
def test_results_survive_killed_workers(client, tmp_path, killed):
    def task(shared, item):
        gate, values = shared
        # Holding the later tasks back makes sure that the kill finds work unfinished.
        while item and not gate.exists():
            time.sleep(0.01)
        return values[item]

    client.wait_for_workers(2)
    gate, values = tmp_path / "gate", np.arange(12.0) ** 2
    with joblib.parallel_config(backend="dask"):
        results = each(task, (gate, values), range(12), n_jobs=2)
        first = next(results)
        for process in list(client.run(os.getpid).values())[:killed]:
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        gate.touch()
        assert [first, *results] == list(values)


def test_tasks_hold_blas_to_one_thread():
    def threads(shared, item):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    assert all(counts <= {1} for counts in each(threads, None, range(4), n_jobs=2))


def test_work_beside_other_work_is_waited_for_and_its_error_is_left_to_its_user():
    done = []

    def prepare():
        done.append(threading.get_ident())
        raise ValueError("no answer")

    with meanwhile(prepare):
        pass
    assert len(done) == 1
    assert done != [threading.get_ident()]


@pytest.mark.parametrize("n", [200, 700])
def test_a_summary_in_two_threads_has_the_numbers_of_one(n):
    study = itr.simulate.ghosh(3, n=n, seed=1)
    one, two = (
        itr.ensemble(study.formula, study.data, members=["linear"], n_jobs=k) for k in (1, 2)
    )
    one.summary(), two.summary()
    pd.testing.assert_frame_equal(one.interactions(), two.interactions(), check_exact=True)
    pd.testing.assert_frame_equal(one.ate(), two.ate(), check_exact=True)
