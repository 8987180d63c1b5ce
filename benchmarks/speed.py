"""The speed targets of the friction program, as ratios within one run on two idle cores.

    python -m benchmarks.speed WORK_DIR [--inputs DIR --pseudos DIR ...] [--only PARTS]

Without `--inputs` the cells are liquid aluminium with the Goodwin-Needs-Heine potential. With it, DIR/al16, DIR/al64
and DIR/cu16 hold scf.in and nscf.in, whose pseudopotentials are in the other folders.
"""

import argparse
import re
import shutil
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from aiida_friction.io.espresso.save_folder import read_save_folder
from benchmarks.liquids import liquid_aluminium
from benchmarks.measure import measure
from tests.support import brute_force
from tests.support.pw_runs import run_input, run_pw
from tests.support.synthetic import SyntheticRun

TEMPERATURES = {
    "one": "0.1eV",
    "ten to 1 eV": "0.1eV:1eV:0.1eV",
    "ten to 5 eV": "0.1eV,0.2eV,0.5eV,0.7eV,1eV,1.5eV,2eV,3eV,4eV,5eV",
}
ONE_KPOINT = "crystal\n1\n0.25 0.25 0.25 1"
BANDS = {16: 64, 64: 250}


def prepare_given(arguments, name, cutoff=None):
    """Run the scf, unless it is there, and the nscf on two ranks; return the folder and the nscf's wall time."""
    folder = arguments.work / (f"{name}-{cutoff}Ry" if cutoff else name)
    folder.mkdir(parents=True, exist_ok=True)
    for step in ("scf", "nscf"):
        text = (arguments.inputs / name / f"{step}.in").read_text()
        pseudo = re.search(r"ATOMIC_SPECIES\s+\S+\s+\S+\s+(\S+)", text)[1]
        shutil.copyfile(next(path / pseudo for path in arguments.pseudos if (path / pseudo).exists()), folder / pseudo)
        text = text[: text.index("K_POINTS")] + f"K_POINTS {ONE_KPOINT}\n" if name == "al16" else text
        (folder / f"{step}.in").write_text(re.sub(r"ecutwfc=\d+", f"ecutwfc={cutoff}", text) if cutoff else text)
        start = time.perf_counter()
        if step == "nscf" or not (folder / "scf.out").exists():
            run_input(folder, step, ranks=2)
    return folder, time.perf_counter() - start


def prepare(arguments, count, cutoff=20):
    """Do the same for aluminium, from the given inputs or else from a liquid of our own."""
    if arguments.inputs:
        return prepare_given(arguments, f"al{count}", cutoff)
    folder = arguments.work / f"al{count}-{cutoff}Ry"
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


def against_nscf(folder, nscf_seconds):
    ours = measure(folder, "--screening", "pseudo-atom")
    print(f"{folder.name}: {ours.seconds:.1f} s, {ours.peak_MB:.0f} MB; nscf {nscf_seconds:.0f} s")
    print(f"  ratio {ours.seconds / nscf_seconds:.3f} (target 0.10)")
    # Under one window, since a flat integral lets t* jump.
    width = f"{ours.results[0]['broadening_eV']}eV"
    every_pair = measure(folder, "--screening", "pseudo-atom", "--diagnostics", "--broadening", width)
    sampled, whole = ours.results[0], every_pair.results[0]
    per_atom = np.divide(sampled["per_atom_friction_per_fs"], whole["per_atom_friction_per_fs"])
    print(
        f"  against all pairs, which take {every_pair.seconds:.1f} s: "
        f"Γ {sampled['broadened_friction_per_fs'] / whole['broadened_friction_per_fs'] - 1:+.2%} "
        f"(stated {sampled['errors_per_fs']['sampled_pairs'] / whole['friction_per_fs']:.2%}), "
        f"Γ_a {per_atom.std():.1%} rms, g(0) {sampled['g0_per_fs2'] / whole['g0_per_fs2'] - 1:+.2%}"
    )


def against_brute_force(folder):
    atoms = [0, 63]
    ours = measure(folder, "--t-star", "1fs", "--atoms", ",".join(map(str, atoms)))
    with threadpool_limits(2):
        exact = brute_force.per_atom_friction_per_fs(read_save_folder(folder), 1.0, atoms=atoms)
    errors = np.array(ours.results[0]["per_atom_friction_per_fs"]) / exact - 1
    print(f"largest deviation of atoms {atoms} from brute force {np.abs(errors).max():.3%} (target 0.2 %)")


def first_kpoint(folder):
    """Return a copy with one k-point, which is the harder case for MPI."""
    run = SyntheticRun.copy_of(read_save_folder(folder))
    run.kpoints, run.eigenvalues = run.kpoints[:1], run.eigenvalues[:1]
    shutil.rmtree(folder.with_name("one-k"), ignore_errors=True)
    return run.write(folder.with_name("one-k"))


def against_one_temperature(folder):
    for screening in ("pseudo-atom", "rpa"):
        # In turns, since a machine's speed drifts by more than the margin.
        rounds = [
            [measure(folder, "--screening", screening, "--te", te).seconds for te in TEMPERATURES.values()]
            for _ in range(5)
        ]
        seconds = dict(zip(TEMPERATURES, np.transpose(rounds), strict=True))
        one = seconds.pop("one")
        print(f"{screening}, against one T_e in {np.median(one):.1f} s (target 1.3):")
        for label, values in seconds.items():
            print(f"  {label}: median {np.median(values / one):.2f} of {np.sort(values / one).round(2)}")


def against_one_rank(folder):
    one, two = (measure(folder, "--t-star", "1fs", threads=1, ranks=ranks) for ranks in (1, 2))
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
    parser.add_argument("--pseudos", type=Path, nargs="+")
    parser.add_argument("--only", default="nscf,temperatures,brute-force,mpi,cutoff", help="[%(default)s]")
    arguments = parser.parse_args()
    parts = set(arguments.only.split(","))
    if parts - {"cutoff"}:
        folder, nscf_seconds = prepare(arguments, 64)
        if "nscf" in parts:
            against_nscf(folder, nscf_seconds)
        if "nscf" in parts and arguments.inputs:
            against_nscf(*prepare_given(arguments, "cu16"))
        if "brute-force" in parts:
            against_brute_force(folder)
        if "temperatures" in parts:
            against_one_temperature(folder)
        if "mpi" in parts:
            against_one_rank(first_kpoint(folder))
    if "cutoff" in parts:
        against_low_cutoff(arguments)


if __name__ == "__main__":
    main()
