"""`aiida-friction compute`: the friction program."""

import json
import os
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import atom_indices, masses, parsed_option
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.errors import FrictionError
from aiida_friction.io import quantities
from aiida_friction.io.quantities import number, whole_number
from aiida_friction.settings import ESTIMATORS, PAW_FORMULAS, Settings


@click.command("compute", cls=ForgivingCommand, lists=("--te", "--screening", "--atoms", "--masses"))
@click.argument("save_dir", type=click.Path(path_type=Path))
@parsed_option(
    "--screening",
    "screening",
    quantities.names,
    "LIST",
    "The models for the screening of the electron-ion force, separated by commas. `pseudo-atom` fits spherical atoms "
    "to the Kohn-Sham potential of the run. `calibrated` corrects that force with the runs of `calibrate`. "
    "`self-consistent` is the exactly screened force from the runs of `displace`. The others screen with a uniform "
    "electron gas: `rpa` (random-phase approximation), `tf` (Thomas-Fermi), `lfc-electron` and `lfc-test-charge` "
    "(with a local-field correction), and `none` (unscreened). [default: rpa for local pseudopotentials, otherwise "
    "pseudo-atom]",
)
@parsed_option(
    "--te",
    "te_eV",
    quantities.TEMPERATURE.parse_list,
    "LIST",
    "The electron temperatures, as a list such as 0.1eV,5000K or a range FIRST:LAST:STEP such as 1eV:5eV:1eV. "
    "[default: the Fermi-Dirac smearing of the pw.x run]",
)
@parsed_option(
    "--atoms",
    "atoms",
    atom_indices,
    "LIST",
    "The atoms whose friction is computed, counted from 0, such as 0,1,4-7. [default: all]",
)
@parsed_option("--bands", "bands", whole_number, "N", "Use only the lowest N bands. [default: all bands of the run]")
@parsed_option(
    "--masses",
    "masses_amu",
    masses,
    "LIST",
    "The mass of each species in atomic mass units, such as H=2.014. [default: the masses of the pw.x run]",
)
@parsed_option(
    "--t-star",
    "t_star_fs",
    quantities.TIME.parse,
    "TIME",
    "Integrate the force correlation function g(t) up to this fixed time t* and leave out the diagonal (intraband) "
    "terms, as Simoni and Daligault do. Give at most one of --t-star, --damping and --estimator.",
)
@parsed_option(
    "--damping",
    "damping_fs",
    quantities.TIME.parse,
    "TIME",
    "Integrate the force correlation function g(t) with the damping exp(-t/TIME) and leave out the diagonal "
    "(intraband) terms, as Simoni and Daligault do.",
)
@parsed_option(
    "--estimator",
    "estimator",
    str,
    "NAME",
    "How Γ is obtained from the force correlation function g(t), with an integration time t* that is found "
    "automatically. `gaussian` integrates g(t) under a Gaussian window, and corrects for the finite cell and k-point "
    "mesh. `plateau` averages the running integral over its plateau. `paper` takes the running integral at t* "
    f"without the diagonal (intraband) terms, as Simoni and Daligault do. [default: {ESTIMATORS[0]}]",
)
@parsed_option(
    "--broadening",
    "broadening_eV",
    quantities.ENERGY.parse,
    "ENERGY",
    "As a cross-check, Γ is also computed with a Gaussian of this width in place of the delta function of energy "
    "conservation. [default: 1.25 ħ/t*]",
)
@parsed_option(
    "--t-max",
    "t_max_fs",
    quantities.TIME.parse,
    "TIME",
    "The last time at which g(t) and its running integral are stored. [default: 12fs]",
)
@parsed_option(
    "--time-step",
    "time_step_fs",
    quantities.TIME.parse,
    "TIME",
    "The time step with which g(t) and its running integral are stored. [default: 0.025fs or less]",
)
@parsed_option(
    "--paw-formula",
    "paw_formula",
    str,
    "NAME",
    "The form of the force inside the PAW spheres, for a PAW run that is screened with an electron gas. `paper` uses "
    "the partial waves of the dataset, as Simoni and Daligault do, and `all-channels` adds two more angular momenta. "
    f"[default: {PAW_FORMULAS[0]}]",
)
@click.option(
    "--tensor",
    is_flag=True,
    help="Also store the friction tensor between all pairs of atoms. This about doubles the run time.",
)
@parsed_option(
    "--tensor-times",
    "tensor_times_fs",
    quantities.TIME.parse_list,
    "LIST",
    "Also store the running integral of the friction tensor at these times, such as 0.5fs,1fs.",
)
@click.option(
    "--sum-rules",
    is_flag=True,
    help="Check the force against a sum rule: the total force on all atoms is compared with its exact value, which "
    "follows from the momentum of the electrons.",
)
@click.option(
    "--rescale",
    is_flag=True,
    help="Also give Γ and G_ei rescaled with the sum rule, that is, multiplied by the ratio of the exact to the "
    "computed correlation function of the total force at t = 0.",
)
@click.option(
    "--diagnostics",
    is_flag=True,
    help="Also store the force matrix elements against the transition energy, and a histogram of the friction "
    "coefficients of the atoms.",
)
@click.option(
    "--conductivity",
    is_flag=True,
    help="Also compute the electrical conductivity σ and the electronic thermal conductivity κ_e, with the "
    "Kubo-Greenwood formula.",
)
@parsed_option(
    "--tolerance",
    "tolerance",
    number,
    "X",
    "The relative error in the sum of the squared force matrix elements that is accepted when plane waves and grids "
    "are truncated for speed. [default: 0.002]",
)
@parsed_option(
    "--max-memory",
    "max_memory_MB",
    quantities.MEMORY.parse,
    "SIZE",
    "The most memory that each process may use. [default: 2GB]",
)
@parsed_option(
    "--threads",
    "threads",
    whole_number,
    "N",
    "The number of threads of each process. [default: OMP_NUM_THREADS, otherwise SLURM_CPUS_PER_TASK, otherwise all "
    "cores]",
)
@click.option(
    "--displaced",
    type=click.Path(path_type=Path),
    help="The folder that `displace` has written, for self-consistent screening. [default: PREFIX.displaced, beside "
    "the save folder]",
)
@click.option(
    "--calibration",
    type=click.Path(path_type=Path),
    help="The folder that `calibrate` has written, for calibrated screening. [default: PREFIX.calibration, beside "
    "the save folder]",
)
@click.option(
    "--calibration-run",
    "calibration_runs",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Calibrate from finished pw.x runs instead of the folder of `calibrate`. Give this option first with the "
    "save folder of the undisplaced scf run, and then once with that of each displaced run.",
)
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path),
    help="A folder for partial results. If the command is interrupted and run again, it resumes from them.",
)
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    help="Write the full result, with all curves, to this HDF5 file. The commands `plot`, `report` and `export` read "
    "it.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print the results as JSON instead of a table, and show no progress."
)
def command(
    save_dir: Path,
    threads: int | None,
    displaced: Path | None,
    calibration: Path | None,
    calibration_runs: tuple[Path, ...],
    checkpoint: Path | None,
    output: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compute the friction and the coupling from one pw.x run.

    This evaluates the Kubo formula for the electronic friction coefficient Γ and the electron-ion coupling G_ei of one
    configuration of the ions. It does not need AiiDA.

    SAVE_DIR is the PREFIX.save folder of a finished scf or nscf run, with its wavefunctions.
    """
    from aiida_friction.io.results import write_report
    from aiida_friction.program.driver import compute_friction
    from aiida_friction.program.execution.parallel import launcher_communicator

    communicator = launcher_communicator()
    is_first_rank = communicator is None or communicator.rank == 0
    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
        if output and (output.is_dir() or not (output.parent.is_dir() and os.access(output.parent, os.W_OK))):
            raise FrictionError(f"cannot write {output}: name a file in a folder that exists and is writable")
        report = compute_friction(
            save_dir,
            settings,
            displaced=displaced,
            calibration=calibration,
            calibration_runs=calibration_runs,
            threads=threads,
            checkpoint=checkpoint,
            progress=not as_json,
            communicator=communicator,
        )
    except (FrictionError, OSError, MemoryError) as error:
        if not is_first_rank:
            # mpirun would kill the first rank before it has given the reason, if this one failed too.
            return
        if isinstance(error, FrictionError):
            raise
        cure = "lower --max-memory" if isinstance(error, MemoryError) else "check the file and its permissions"
        raise FrictionError(f"{error or 'out of memory'}: {cure}") from error
    if is_first_rank:
        if as_json:
            click.echo(json.dumps(report.to_json()))
        else:
            from aiida_friction.cli._table import format_report

            click.echo(format_report(report))
        if output:
            write_report(report, output)
