"""The speed targets of the friction program, as ratios within one run on two idle cores.

    python -m benchmarks.speed WORK_DIR [--inputs DIR --pseudo FILE] [--only nscf,cutoff,temperatures,mpi]

Without `--inputs` the cells are liquid aluminium with the Goodwin-Needs-Heine potential. With it, DIR/al16 and DIR/al64
hold scf.in and nscf.in at 20 Ry, which use the pseudopotential FILE.
"""

import argparse
import re
import shutil
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from aiida_friction.forces.problem import pose_problem
from aiida_friction.io.save_folder import read_save_folder
from aiida_friction.physics.pair_density import PairGrid, Truncation
from aiida_friction.program.blocks import split_transitions
from aiida_friction.settings import Settings
from benchmarks.liquids import liquid_aluminium
from benchmarks.measure import measure
from tests import brute_force
from tests.pw_runs import run_input, run_pw
from tests.synthetic import SyntheticRun

ONE_KPOINT = "crystal\n1\n0.25 0.25 0.25 1"
BANDS = {16: 64, 64: 250}


def prepare(arguments, count, cutoff=20):
    """Run the scf and the nscf on two ranks; return the folder and the nscf's wall time."""
    folder = arguments.work / f"al{count}-{cutoff}Ry"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    if arguments.inputs:
        shutil.copyfile(arguments.pseudo, folder / arguments.pseudo.name)
        for step in ("scf", "nscf"):
            text = (arguments.inputs / f"al{count}" / f"{step}.in").read_text()
            text = text[: text.index("K_POINTS")] + f"K_POINTS {ONE_KPOINT}\n" if count == 16 else text
            (folder / f"{step}.in").write_text(re.sub(r"ecutwfc=\d+", f"ecutwfc={cutoff}", text))
            start = time.perf_counter()
            run_input(folder, step, ranks=2)
    else:
        liquid = liquid_aluminium(count, seed=0)
        for step, bands in (("scf", 2 * count + 4), ("nscf", BANDS[count])):
            electrons = {"conv_thr": 1e-5, "diago_full_acc": None, "diago_thr_init": 1e-7 if step == "nscf" else None}
            system = {"ecutwfc": cutoff, "nbnd": bands}
            start = time.perf_counter()
            run_pw(
                folder,
                *liquid,
                te_eV=0.1,
                calculation=step,
                system=system,
                electrons=electrons,
                ranks=2,
                **({"kpoints": ONE_KPOINT} if count == 16 else {}),
            )
    return folder, time.perf_counter() - start


def matrix_product_peak():
    matrix = np.ones((3000, 3000), np.float32)
    seconds = []
    with threadpool_limits(2):
        for other in (matrix.copy() for _ in range(5)):
            start = time.perf_counter()
            matrix @ other
            seconds.append(time.perf_counter() - start)
    return 2 * 3000**3 / min(seconds)


def matrix_product_flops(folder, system):
    """Count the products of the expansion and the contraction, for all pairs."""
    run = read_save_folder(folder)
    pairs = sum(block.size for block in split_transitions(pose_problem(run, Settings()), 48))
    force = system["force_cutoff_per_bohr"]
    lengths = PairGrid(run.cell, Truncation(force, force, 2 * force), np.zeros(3), lambda *_: 1.0).lengths
    (n, _, _), (m, _, _) = system["grid"], lengths.shape
    return 4 * pairs * (n**3 * m + n**2 * m**2 + n * m**3 + (lengths <= force).sum() * 3 * len(run.species))


def against_nscf(folder, nscf_seconds):
    ours = measure(folder, "--t-star", "1fs")
    print(f"al64: {ours.seconds:.1f} s, {ours.peak_MB:.0f} MB; nscf {nscf_seconds:.0f} s")
    print(f"  ratio {ours.seconds / nscf_seconds:.3f} (target 0.25)")
    rate, peak = matrix_product_flops(folder, ours.system) / ours.seconds, matrix_product_peak()
    print(f"  {rate / 1e9:.0f} GFlop/s over the whole run, {rate / peak:.0%} of the peak of {peak / 1e9:.0f}")
    atoms = [0, 63]
    with threadpool_limits(2):
        exact = brute_force.per_atom_friction_per_fs(read_save_folder(folder), 1.0, atoms=atoms)
    errors = np.array(ours.results[0]["per_atom_friction_per_fs"])[atoms] / exact - 1
    print(f"  largest deviation of atoms {atoms} from brute force {np.abs(errors).max():.3%} (target 0.2 %)")


def first_kpoint(folder):
    """Return a copy with one k-point, which is the harder case for MPI."""
    run = SyntheticRun.copy_of(read_save_folder(folder))
    run.kpoints, run.eigenvalues = run.kpoints[:1], run.eigenvalues[:1]
    shutil.rmtree(folder.with_name("one-k"), ignore_errors=True)
    return run.write(folder.with_name("one-k"))


def against_one_temperature(folder):
    one = measure(folder)
    for label, options in (
        ("ten T_e to 1 eV", ["--te", "0.1eV:1eV:0.1eV"]),
        ("ten T_e to 5 eV", ["--te", "0.1eV,0.2eV,0.5eV,0.7eV,1eV,1.5eV,2eV,3eV,4eV,5eV"]),
        ("ten times the time steps", ["--time-step", "0.0025fs"]),
    ):
        print(f"{label}: {measure(folder, *options).seconds / one.seconds:.2f} × {one.seconds:.1f} s")


def against_one_rank(folder):
    one, two = (measure(folder, threads=1, ranks=ranks) for ranks in (1, 2))
    difference = abs(two.results[0]["friction_per_fs"] / one.results[0]["friction_per_fs"] - 1)
    print(f"MPI, one k-point: {one.seconds:.1f} s and {two.seconds:.1f} s, difference {difference:.0e}")
    print(f"  efficiency {one.seconds / two.seconds / 2:.0%} (target 80 %)")


def against_low_cutoff(arguments):
    runs = {cutoff: measure(prepare(arguments, 16, cutoff)[0], "--t-star", "1fs") for cutoff in (20, 150)}
    for cutoff, run in runs.items():
        friction = run.results[0]["friction_per_fs"]
        print(f"al16, one k-point, {cutoff} Ry: {run.seconds:.1f} s, grid {run.system['grid']}, Γ {friction:.4e}")
    print(f"  ratio {runs[150].seconds / runs[20].seconds:.2f} (target 4)")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--pseudo", type=Path)
    parser.add_argument("--only", default="nscf,cutoff,temperatures,mpi")
    arguments = parser.parse_args()
    parts = set(arguments.only.split(","))
    if parts - {"cutoff"}:
        folder, nscf_seconds = prepare(arguments, 64)
        if "nscf" in parts:
            against_nscf(folder, nscf_seconds)
        if "temperatures" in parts:
            against_one_temperature(first_kpoint(folder))
        if "mpi" in parts:
            against_one_rank(first_kpoint(folder))
    if "cutoff" in parts:
        against_low_cutoff(arguments)


if __name__ == "__main__":
    main()
