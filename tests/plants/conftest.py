import pytest

from coopexp.config.wording import as_key
from coopexp.parameters import spelt


@pytest.fixture(autouse=True)
def keys():
    """Messages as the command line words them."""
    with spelt(as_key):
        yield
