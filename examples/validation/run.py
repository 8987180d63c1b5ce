"""Runs the work chains behind docs/validation.md, and keeps them in the group `validation`.

    verdi run examples/validation/run.py -- al.lda.upf [STUDY ...]

Finished steps are reused, so an interrupted run goes on where it was.
"""

from pathlib import Path

import click
import numpy as np
from aiida import orm
from aiida.plugins import WorkflowFactory
from ase import units
from ase.calculators.emt import EMT
from ase.calculators.morse import MorsePotential
from ase.md.langevin import Langevin

from aiida_friction.calculations.structures import make_cell
from aiida_friction.calculations.trajectories import trajectory_from_frames
from aiida_friction.campaigns.launch import run_with_progress

CODES = ("pw@localhost", "friction@localhost")
OPTIONS = {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 2}}
# Where Debian's quantum-espresso-data puts them.
PSEUDOS = Path("/usr/share/espresso/pseudo")
QUICK_NSCF = {"ELECTRONS": {"diago_thr_init": 1e-5}}
PAPER_BANDS = 250
# The paper's own force, and a sharp cut in time like its own.
AS_THE_PAPER = {"screening": ["rpa"], "estimator": "plateau"}


def build(name, **arguments):
    builder = WorkflowFactory(f"friction.{name}").get_builder_from_protocol(
        *CODES, protocol="fast", options=OPTIONS, **arguments
    )
    coupling = builder if name == "coupling" else builder.coupling
    coupling.snapshot.nscf.pw.parallelization = orm.Dict({"npool": 2})
    return builder


def aluminium(blps, atoms, snapshots, production_steps, kpoint="gamma", **overrides):
    overrides = {
        "functional": "PZ",
        "cutoff_Ry": 12.0,
        "md_cutoff_Ry": 10.0,
        "snapshot_count": snapshots,
        "md": {
            "melt_steps": 0,
            "equilibration_steps": 80,
            "production_steps": production_steps,
            "time_step_fs": 8.0,
            "kpoint": kpoint,
        },
        "md_pw": {"ELECTRONS": {"diago_david_ndim": 2}},
        "nscf_pw": QUICK_NSCF,
        "scf_supercell_angstrom": 6.0,
        **overrides,
        "friction": AS_THE_PAPER | overrides.get("friction", {}),
    }
    return {"element": "Al", "atoms": atoms, "pseudos": blps, "overrides": overrides}


def large_cell(blps, density, snapshots, **overrides):
    friction = {"screening": ["rpa", "tf", "none"]}
    material = aluminium(blps, 64, snapshots, {2.7: 150, 2.35: 200}[density], friction=friction, **overrides)
    builder = build("coupling", density_g_per_cm3=density, te_eV=0.1, ti_eV=0.1, **material)
    builder.snapshot.variations = {"paper": orm.Dict({**friction, "t_star_fs": 1.0})}
    return builder


def large_aluminium(blps):
    for density, snapshots in ((2.7, 3), (2.35, 4)):
        yield f"Al64 {density}", large_cell(blps, density, snapshots)


def usual_meshes(blps):
    for name, offset in (("shifted", 0.5), ("unshifted", 0.0)):
        builder = large_cell(blps, 2.7, 1, nscf_pw=QUICK_NSCF | {"SYSTEM": {"nbnd": PAPER_BANDS}})
        builder.snapshot.nscf.kpoints = mesh = orm.KpointsData()
        mesh.set_kpoints_mesh([2, 2, 2], [offset] * 3)
        yield f"Al64 {name}", builder


def small_cell(blps, **overrides):
    return aluminium(blps, 36, 1, 150, "baldereschi", nscf_supercell_angstrom=17.0, **overrides)


def aluminium_sweeps(blps):
    grid = {"densities_g_per_cm3": [2.35], "ti_eV": [0.1], "te_eV": [0.1, 0.5, 1, 2, 5]}
    for mode in ("fixed-spectrum", "self-consistent"):
        yield f"Al {mode}", build("sweep", mode=mode, **grid, **small_cell(blps))
    bands = round(PAPER_BANDS * 36 / 64)
    truncated = small_cell(blps, friction={"bands": bands}, nscf_pw=QUICK_NSCF | {"SYSTEM": {"nbnd": bands}})
    yield "Al truncated", build("sweep", mode="fixed-spectrum", **grid, **truncated)


def aluminium_settings(blps):
    state = {"density_g_per_cm3": 2.35, "te_eV": 0.1, "ti_eV": 0.1}
    for parameter, values in (("functional", ["PZ", "PBE"]), ("cutoff", [12, 20, 30])):
        yield f"Al {parameter}", build("convergence", parameter=parameter, values=values, **state, **small_cell(blps))


def cell_sizes(blps):
    state = {"density_g_per_cm3": 2.35, "te_eV": 0.1, "ti_eV": 0.1}
    for kpoint in ("baldereschi", "gamma"):
        for atoms in (36, 18):
            material = aluminium(blps, atoms, 3, 150, kpoint, nscf_supercell_angstrom=17.0)
            yield f"Al{atoms} {kpoint}", build("coupling", **state, **material)


def classical_liquid(element, density, count, ti_eV, potential):
    """Return 2 ps of a seeded run with a classical potential, after melting and cooling."""
    atoms, random, frames = make_cell(element, density, count).get_ase(), np.random.default_rng(0), []
    atoms.calc = potential
    for temperature_eV, steps in ((0.6, 200), (ti_eV, 300), (ti_eV, 500)):
        frames.clear()
        thermostat = {"temperature_K": temperature_eV / units.kB, "friction": 0.01 / units.fs}
        dynamics = Langevin(atoms, 4 * units.fs, fixcm=False, rng=random, **thermostat)
        dynamics.attach(lambda: frames.append(atoms.copy()), interval=5)
        dynamics.run(steps)
    return trajectory_from_frames(frames, frame_interval_fs=20.0)


def liquid_copper(atoms=18):
    trajectory = classical_liquid("Cu", 8.02, atoms, 0.2, EMT())
    return {"trajectory": trajectory, "pseudos": PSEUDOS / "Cu.pbe-kjpaw.UPF", "ti_eV": 0.2, "cutoff_Ry": 40.0}


def liquid_iron(atoms=12):
    # Girifalco and Weizer, Phys. Rev. 114, 687 (1959).
    trajectory = classical_liquid(
        "Fe", 7.87, atoms, 0.156, MorsePotential(epsilon=0.4174, r0=2.845, rho0=1.3885 * 2.845)
    )
    pseudo = PSEUDOS / "Fe.pbesol-spn-kjpaw_psl.1.0.0.UPF"
    return {"trajectory": trajectory, "pseudos": pseudo, "ti_eV": 0.156, "cutoff_Ry": 60.0}


def paw_metal(spectrum_eV, friction, cutoff_Ry, supercell_angstrom=10.0, **material):
    friction = friction if "t_star_fs" in friction else AS_THE_PAPER | friction
    overrides = {"cutoff_Ry": cutoff_Ry, "snapshot_count": 1, "friction": friction, "nscf_pw": QUICK_NSCF}
    overrides |= {"scf_supercell_angstrom": 4.0, "nscf_supercell_angstrom": supercell_angstrom}
    builder = build("coupling", te_eV=spectrum_eV, overrides=overrides, **material)
    builder.snapshot.variations = {"paper": orm.Dict(friction | {"screening": ["rpa"], "paw_formula": "paper"})}
    return builder


def copper_and_iron(_):
    copper = liquid_copper()
    yield "Cu fixed-spectrum", paw_metal(0.2, {"screening": ["rpa"], "te_eV": [0.2, 0.5, 1, 1.5, 2]}, **copper)
    for te_eV in (2, 1):
        yield f"Cu self-consistent {te_eV}", paw_metal(te_eV, {"screening": ["rpa"], "te_eV": [te_eV]}, **copper)
    yield "Fe", paw_metal(0.156, {"screening": ["rpa"], "te_eV": [0.156]}, **liquid_iron())


def paw_forces(_):
    """Put both PAW formulas beside the self-consistent force, on one atom and one k-point."""
    for name, material, te_eV in (("Fe", liquid_iron(7), 0.156), ("Cu", liquid_copper(7), 1.0)):
        friction = {"screening": ["self-consistent"], "atoms": [0], "t_star_fs": 1.0}
        builder = paw_metal(te_eV, friction, supercell_angstrom=4.0, **material)
        builder.snapshot.variations["channels"] = orm.Dict(friction | {"screening": ["rpa"]})
        # One k-point makes no pools, and the differences need well converged states.
        del builder.snapshot.nscf.pw.parallelization
        parameters = builder.snapshot.nscf.pw.parameters.get_dict()
        parameters["ELECTRONS"]["diago_thr_init"] = 1e-7
        builder.snapshot.nscf.pw.parameters = orm.Dict(parameters)
        yield f"{name} forces", builder


STUDIES = {
    study.__name__: study
    for study in (
        large_aluminium,
        usual_meshes,
        cell_sizes,
        aluminium_sweeps,
        aluminium_settings,
        copper_and_iron,
        paw_forces,
    )
}


@click.command()
@click.argument("blps", type=click.Path(exists=True, dir_okay=False, resolve_path=True))
@click.argument("studies", nargs=-1, type=click.Choice(list(STUDIES)))
def main(blps, studies):
    """Run the studies, by default all, with BLPS as the bulk-derived local pseudopotential of Al."""
    group, _ = orm.Group.collection.get_or_create("validation")
    for study in studies or STUDIES:
        for label, builder in STUDIES[study](blps):
            builder.metadata.label = label
            node = run_with_progress(builder)
            if not node.is_finished_ok:
                raise click.ClickException(f"{label} failed in {node.process_label}<{node.pk}>: {node.exit_message}")
            group.add_nodes(node)


if __name__ == "__main__":
    main()
