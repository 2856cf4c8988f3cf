import pytest
from tinkerpop.endpoint import Endpoint


@pytest.fixture(scope="module")
def endpoint():
    with Endpoint() as endpoint:
        yield endpoint
