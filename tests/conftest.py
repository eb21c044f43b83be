import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("CASECROSSOVER_REFERENCE_DATA")
    if not folder:
        pytest.skip("CASECROSSOVER_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)
