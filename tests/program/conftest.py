import pytest

from aiida_friction.io.save_folder import read_save_folder
from tests.pw_runs import rattled_cell, run_pw


@pytest.fixture(scope="session")
def aluminium(tmp_path_factory):
    """Four displaced atoms in a triclinic cell."""
    folder = run_pw(tmp_path_factory.mktemp("aluminium"), *rattled_cell(shear=0.15), masses={"Al": 26.9815})
    return read_save_folder(folder)
