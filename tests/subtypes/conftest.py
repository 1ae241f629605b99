import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True)
def one_blas_thread():
    """The naive fits are a hundred times slower when their threads contend with another test's."""
    with threadpool_limits(1):
        yield
