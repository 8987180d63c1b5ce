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
from aiida_friction.settings import ESTIMATORS, PAW_FORMULAS, SCREENINGS, Settings


@click.command("compute", cls=ForgivingCommand, lists=("--te", "--screening", "--atoms", "--masses"))
@click.argument("save_dir", type=click.Path(path_type=Path))
@parsed_option(
    "--screening",
    "screening",
    quantities.names,
    "LIST",
    f"Of {', '.join(SCREENINGS)}. [rpa for local potentials, else pseudo-atom]",
)
@parsed_option(
    "--te", "te_eV", quantities.TEMPERATURE.parse_list, "LIST", "Such as 0.1eV,5000K or 1eV:5eV:1eV. [the run's]"
)
@parsed_option("--atoms", "atoms", atom_indices, "LIST", "Indices from 0, such as 0,1,4-7. [all]")
@parsed_option("--bands", "bands", whole_number, "N", "Use only the lowest N bands.")
@parsed_option("--masses", "masses_amu", masses, "LIST", "Masses in amu by species, such as H=2.014. [the run's]")
@parsed_option("--t-star", "t_star_fs", quantities.TIME.parse, "TIME", "The paper's estimator (n ≠ m) at this time.")
@parsed_option(
    "--damping", "damping_fs", quantities.TIME.parse, "TIME", "The paper's exponential damping with this time."
)
@parsed_option(
    "--estimator", "estimator", str, "NAME", f"Of {', '.join(ESTIMATORS)}, at the t* found. [{ESTIMATORS[0]}]"
)
@parsed_option(
    "--broadening",
    "broadening_eV",
    quantities.ENERGY.parse,
    "ENERGY",
    "Width of the cross-check. [1.25 ħ/t*]",
)
@parsed_option("--t-max", "t_max_fs", quantities.TIME.parse, "TIME", "End of the stored curves. [12fs]")
@parsed_option(
    "--time-step", "time_step_fs", quantities.TIME.parse, "TIME", "Step of the stored curves. [0.025fs or less]"
)
@parsed_option("--paw-formula", "paw_formula", str, "NAME", f"Of {', '.join(PAW_FORMULAS)}. [{PAW_FORMULAS[0]}]")
@click.option("--tensor", is_flag=True, help="Store the friction tensor of all pairs of atoms, in twice the time.")
@parsed_option(
    "--tensor-times", "tensor_times_fs", quantities.TIME.parse_list, "LIST", "Also its running integral at these times."
)
@click.option("--sum-rules", is_flag=True, help="Compare the total force with its exact value.")
@click.option("--rescale", is_flag=True, help="Also give Γ rescaled by G_exact(0)/G(0).")
@click.option("--diagnostics", is_flag=True, help="Store matrix elements against energy, and the histogram of Γ_a.")
@click.option("--conductivity", is_flag=True, help="Also give σ and κ_e, by Kubo and Greenwood.")
@parsed_option("--tolerance", "tolerance", number, "X", "Relative error allowed to the truncations, in Σ|f|². [0.002]")
@parsed_option("--max-memory", "max_memory_MB", quantities.MEMORY.parse, "SIZE", "Peak memory of each process. [2GB]")
@parsed_option(
    "--threads",
    "threads",
    whole_number,
    "N",
    "Threads of each process. [OMP_NUM_THREADS, else SLURM_CPUS_PER_TASK, else all cores]",
)
@click.option("--displaced", type=click.Path(path_type=Path), help="The displaced runs for self-consistent screening.")
@click.option("--calibration", type=click.Path(path_type=Path), help="Where `calibrate` has left its patterns.")
@click.option(
    "--calibration-run",
    "calibration_runs",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Or the save folder of the scf, and then, repeated, that of each displaced run.",
)
@click.option("--checkpoint", type=click.Path(path_type=Path), help="Keep finished blocks here, and resume from them.")
@click.option("--output", "-o", type=click.Path(path_type=Path), help="Write the HDF5 result file.")
@click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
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
    """Compute Γ and G_ei from the save folder of a pw.x run."""
    from aiida_friction.io.results import write_report
    from aiida_friction.program.driver import compute_friction
    from aiida_friction.program.execution.parallel import launcher_communicator

    communicator = launcher_communicator()
    speaks = communicator is None or communicator.rank == 0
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
        if not speaks:
            # mpirun would kill the first rank before it has given the reason, if this one failed too.
            return
        if isinstance(error, FrictionError):
            raise
        cure = "lower --max-memory" if isinstance(error, MemoryError) else "check the file and its permissions"
        raise FrictionError(f"{error or 'out of memory'}: {cure}") from error
    if speaks:
        if as_json:
            click.echo(json.dumps(report.to_json()))
        else:
            from aiida_friction.cli._table import format_report

            click.echo(format_report(report))
        if output:
            write_report(report, output)
