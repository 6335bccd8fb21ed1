import pytest


@pytest.fixture(scope="package")
def client():
    """A Dask cluster of two worker processes on this machine. A worker that dies is replaced."""
    distributed = pytest.importorskip("distributed")
    # Even with the dashboard off there is a status page, by default on every interface.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", silence_logs=50, scheduler_kwargs=pages
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
