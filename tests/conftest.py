"""One server and its finished jobs, shared by every test that does not need its own."""

import pytest

from tests.samples import quick_fit
from tests.server import running_server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def quick_request():
    return quick_fit()


@pytest.fixture(scope="session")
def finished_fit(server):
    """Tests only read it."""
    measures = [{"name": "Schools closed", "date": "2021-03-18"}]
    return server.fit(quick_fit(name="Shared fit", interventions=measures))


@pytest.fixture(scope="session")
def finished_comparison(server):
    """Tests only read it."""
    request = quick_fit(name="Shared comparison", model={"regimes": [1, 2]})
    return server.fit(request, route="/v1/comparisons")
