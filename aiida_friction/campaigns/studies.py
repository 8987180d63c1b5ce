"""Runs a sweep, a convergence study or a recomputation from a user's options, and prints what has come of it."""

import sys
from collections.abc import Mapping
from typing import Any

from aiida import orm

from aiida_friction.campaigns import builders, crystal_builders, crystal_reports, launch, queries
from aiida_friction.campaigns.dry_run import describe_cases
from aiida_friction.campaigns.statement import statement
from aiida_friction.results.nodes import results_of
from aiida_friction.workflows.convergence import convergence_cases, first_values
from aiida_friction.workflows.crystal import convergence as crystal_convergence
from aiida_friction.workflows.crystal import sweep as crystal_sweep
from aiida_friction.workflows.sweep import known_results, sweep_cases


def announce(text: str, values: Mapping[str, Any]) -> None:
    """Print what will be computed. It is the output of a dry run, while a real run keeps stdout for its results."""
    print(f"{text}\n", file=sys.stdout if values["dry_run"] else sys.stderr, flush=True)


def sweep(values: Mapping[str, Any]) -> None:
    notes: list[str] = []
    is_crystal = crystal_builders.means_crystal(values)
    builder = (crystal_builders if is_crystal else builders).sweep_builder(values, notes.append)
    inputs = launch.checked_inputs(builder)
    if is_crystal:
        announce(crystal_reports.statement(crystal_sweep.sweep_cases(inputs, {}).values(), notes), values)
    else:
        announce(statement(sweep_cases(inputs, {}).values(), notes), values)
    if values["dry_run"] and is_crystal:
        cases = crystal_sweep.sweep_cases(inputs, crystal_sweep.known_results(inputs))
        print(crystal_reports.describe_cases(inputs, cases))
    elif values["dry_run"]:
        print(describe_cases(inputs, sweep_cases(inputs, known_results(inputs))))
    elif node := launch.run_or_submit(builder, values["submit"]):
        if "results" in node.outputs and is_crystal:
            print(crystal_reports.two_temperature_table(results_of(node)), end="\n\n")
        if "results" in node.outputs:
            print(launch.format_points(results_of(node)))
        launch.finish(node)


def converge(values: Mapping[str, Any]) -> None:
    notes: list[str] = []
    is_crystal = crystal_builders.means_crystal(values)
    builder = (crystal_builders if is_crystal else builders).convergence_builder(values, notes.append)
    parameter = builder.parameter.value
    inputs = launch.checked_inputs(builder)
    if is_crystal:
        crystal_cases = crystal_convergence.first_cases(inputs)
        announce(crystal_reports.statement(crystal_cases.values(), notes), values)
    else:
        cases = convergence_cases(inputs, first_values(inputs))
        announce(statement(cases.values(), notes), values)
    if values["dry_run"] and is_crystal:
        print(crystal_reports.describe_cases(inputs, crystal_cases))
    elif values["dry_run"]:
        print(describe_cases(inputs, cases, one_scf=parameter == "kpoints"))
    elif node := launch.run_or_submit(builder, values["submit"]):
        if "table" in node.outputs:
            rows, advice = node.outputs.table["rows"], node.outputs.recommended
            columns = {
                parameter: [row["value"] for row in rows],
                "from last": [f"{row['deviation']:+.2%}" for row in rows],
            }
            print(launch.format_points([orm.load_node(row["uuid"]) for row in rows], **columns))
            if advice["converged"]:
                print(f"Recommended: {parameter} = {advice['value']}, that is, the overrides {advice['overrides']}")
        launch.finish(node)


def recompute(
    node: str, pw_code: str | None, friction_code: str | None, submit: bool, allow_code: bool = False
) -> None:
    pw, friction = (builders.load_code(label) if label else None for label in (pw_code, friction_code))
    builder = queries.recompute_builder(node, pw, friction, allow_code)
    launch.checked_inputs(builder)
    if chain := launch.run_or_submit(builder, submit):
        launch.finish(chain)
        old = results_of(node)[0]
        new = next(item for item in results_of(chain) if all(item[key] == old[key] for key in ("screening", "te_eV")))
        print(launch.format_points([old, new], run=["stored", "again"]))
        print(f"Γ differs by {new['friction_per_fs'] / old['friction_per_fs'] - 1:+.1e}, relatively.")
