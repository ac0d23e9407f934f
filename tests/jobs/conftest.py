import pytest

from tests.jobs.rig import Faults
from tests.server import Server


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    return Faults(tmp_path_factory.mktemp("faults"))


@pytest.fixture(autouse=True)
def _no_order_outlives_its_test(faults):
    yield
    faults.lift_all()


@pytest.fixture(scope="module")
def new_server(tmp_path_factory, faults):
    """Makes servers, not yet started, whose workers obey `faults`. None outlives the module."""
    servers = []

    def new_server(**settings):
        folder = tmp_path_factory.mktemp("server")
        servers.append(Server(folder, **faults.environment, **settings))
        return servers[-1]

    yield new_server
    for server in servers:
        if server.process:
            server.kill()
