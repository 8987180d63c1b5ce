"""The real runs and the profile that the tests of several folders share."""

import pytest
from aiida import orm
from click.testing import CliRunner

from aiida_friction.campaigns.codes import local_computer, register_codes
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.cli import main
from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.results import write_report
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.protocols import families
from tests.support.pw_runs import pw_executable, rattled_cell, run_pw
from tests.support.tiny_runs import HOT_IONS, TINY, tiny


@pytest.fixture(scope="session", autouse=True)
def aiida_profile(aiida_config, aiida_profile_factory):
    with aiida_profile_factory(aiida_config, broker_backend="core.zeromq") as profile:
        aiida_config.set_option("runner.poll.interval", 1)
        aiida_config.store()
        yield profile


@pytest.fixture(scope="session", autouse=True)
def _no_downloads_of_families():
    def refuse(arguments):
        raise FrictionError(f"the tests do not download {arguments[0]}")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(families, "_install_with_aiida_pseudo", refuse)
        yield


@pytest.fixture(scope="session")
def codes(aiida_profile):
    return register_codes(pw_executable(), local_computer())


@pytest.fixture
def wrapped(codes, tmp_path):
    """Return a code that runs a shell script, in which $REAL is the real program and $STATE a folder that lasts."""

    def make(code, script):
        path = tmp_path / f"wrapped-{code.label}"
        path.write_text(f'#!/bin/bash\nREAL="{code.filepath_executable}"\nSTATE="{tmp_path}"\n{script}\n')
        path.chmod(0o755)
        return orm.InstalledCode(code.computer, str(path), label=path.name + tmp_path.name, with_mpi=False).store()

    return make


@pytest.fixture
def pw_of_version(codes, wrapped):
    """Return pw.x behind a script, which claims a version when it is asked outside a job."""

    def make(version, script='"$REAL" "$@"'):
        return wrapped(codes[0], f'if [ $# = 0 ]; then echo "Program PWSCF v.{version} starts"; exit; fi\n{script}')

    return make


@pytest.fixture(scope="session")
def coupling(codes):
    """The whole pipeline, from the element."""
    extras = {"md": TINY["md"] | {"melt_steps": 5, "equilibration_steps": 10, "segment_steps": 60}}
    extras["friction"] = {"screening": ["rpa", "tf"], "tensor": True, "sum_rules": True, "diagnostics": True}
    builder = CouplingWorkChain.get_builder_from_protocol(*codes, **HOT_IONS, **tiny(**extras))
    builder.metadata.label = '<b>it\'s</b> a "label" $(echo)'
    builder.max_concurrent = 1
    node = run_with_progress(builder)
    assert node.is_finished_ok, node.exit_message
    return node


@pytest.fixture(scope="session")
def aluminium(tmp_path_factory):
    """Four displaced atoms in a triclinic cell."""
    folder = run_pw(tmp_path_factory.mktemp("aluminium"), *rattled_cell(shear=0.15), masses={"Al": 26.9815})
    return read_save_folder(folder)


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
