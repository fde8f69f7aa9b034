import contextlib

import pytest
from support.router_site import RouterSite


@pytest.fixture
def site(tmp_path):
    with contextlib.ExitStack() as stack:
        yield RouterSite(stack, tmp_path)
