import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `recordings/` and `ground_truth/`, which are not ours to ship."""
    folder = os.environ.get("SPIKISING_TEST_DATA")
    if not folder:
        pytest.skip("SPIKISING_TEST_DATA is not set")
    return Path(folder)
