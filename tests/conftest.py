import os
import sys
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests run on every core already.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture(scope="session")
def measured():
    """The folder of real measurements, which are other people's and not part of the project."""
    folder = os.environ.get("XILOOP_MEASURED_DATA")
    if not folder:
        pytest.skip("XILOOP_MEASURED_DATA does not name a folder of measured records")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
