import pytest
from click.testing import CliRunner

from aiida_friction.cli import main
from aiida_friction.io.results import write_report
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from tests.pw_runs import rattled_cell, run_pw


@pytest.fixture(scope="session")
def result_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    run_pw(folder, *rattled_cell(shear=0.1), system={"nbnd": 30})
    settings = Settings(te_eV=[0.5, 1, 2], screening=["rpa", "tf"], tensor=True, sum_rules=True, diagnostics=True)
    write_report(compute_friction(folder, settings), folder / "result.h5")
    return folder / "result.h5"


@pytest.fixture
def run():
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
