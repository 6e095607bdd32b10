"""The compiled simulator finds a folder to be kept in."""

import os
import tempfile

import pytest

from xiloop.diagrams import SimulationError
from xiloop.diagrams.simulation.kernel import support

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


@pytest.fixture(autouse=True)
def nowhere_else(monkeypatch, tmp_path):
    def refuse(function):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(support, "njit", lambda cache: refuse)
    monkeypatch.setattr(support.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_with_no_writable_home_the_same_private_folder_serves_each_time(tmp_path):
    support._ensure_cache()
    (folder,) = tmp_path.iterdir()
    assert support.config.CACHE_DIR == str(folder) == str(support.private_folder())
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_folder_open_to_others_is_not_trusted():
    (folder := support.private_folder()).chmod(0o777)
    assert support.private_folder() != folder


def test_with_nowhere_to_write_the_remedy_is_given(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(SimulationError, match="Set NUMBA_CACHE_DIR"):
        support._ensure_cache()
