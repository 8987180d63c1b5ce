"""Four atoms at a low cutoff, so that every work chain runs real pw.x in seconds."""

import shutil

import pytest
from aiida import orm

from aiida_friction.calculations.structures import structure_at
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.codes import local_computer, register_codes
from aiida_friction.units import BOHR_ANGSTROM
from aiida_friction.workflows.coupling import CouplingWorkChain
from tests.pw_runs import pw_executable, rattled_cell

TINY = {
    "atoms": 4,
    "snapshot_count": 2,
    "cutoff_Ry": 8,
    "md_cutoff_Ry": 8,
    "scf_supercell_angstrom": 3,
    "nscf_supercell_angstrom": 3,
    "md": {
        "melt_steps": 0,
        "equilibration_steps": 0,
        "production_steps": 100,
        "step_fraction": 0.04,
        "kpoint": "gamma",
    },
}
MATERIAL = {"element": "Al", "density_g_per_cm3": 2.7, "ti_eV": 1.0, "te_eV": 1.0}
# pw.x takes no seed; ions this hot fly freely, so that every run decorrelates within some ten steps.
HOT_IONS = MATERIAL | {"ti_eV": 10.0}
PROGRAM = shutil.which("aiida-friction")


def tiny(**overrides):
    return {"protocol": "fast", "overrides": TINY | overrides}


def snapshot(seed=0, symbol="Al", **cell):
    cell, positions = rattled_cell(seed=seed, **cell)
    kinds = [orm.Kind(name=symbol, symbols=symbol)]
    return structure_at(kinds, [symbol] * len(positions), cell * BOHR_ANGSTROM, positions * BOHR_ANGSTROM)


def jobs_of(node, kind=""):
    jobs = [job for job in node.called_descendants if isinstance(job, orm.CalcJobNode) and kind in job.process_label]
    return sorted(jobs, key=lambda job: job.pk)


def most_at_once(node):
    spans = [(job.ctime, job.outputs.retrieved.ctime) for job in jobs_of(node)]
    return max(sum(start <= moment < end for start, end in spans) for moment, _ in spans)


@pytest.fixture(scope="session")
def aiida_profile(aiida_config, aiida_profile_factory):
    with aiida_profile_factory(aiida_config, broker_backend="core.zeromq") as profile:
        aiida_config.set_option("runner.poll.interval", 1)
        aiida_config.store()
        yield profile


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
