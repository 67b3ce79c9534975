import os
from pathlib import Path

# The matrices are small, so BLAS threads only get in the way of the test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other labs' measurements, which is not part of the project."""
    folder = os.environ.get("QUDIT_READOUT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("the published measurements are absent; set QUDIT_READOUT_DATA to their folder")
    return Path(folder)
