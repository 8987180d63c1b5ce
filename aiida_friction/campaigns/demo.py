"""The real pipeline on 14 atoms of liquid aluminium."""

import logging
from pathlib import Path

from aiida import load_profile, orm
from aiida.manage.configuration import create_profile, get_config

from aiida_friction.campaigns.codes import local_computer, register_codes
from aiida_friction.campaigns.launch import format_points, run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.installation.pw_executable import probe
from aiida_friction.results.nodes import results_of
from aiida_friction.workflows.basics import failure_of, usable_cores
from aiida_friction.workflows.coupling import CouplingWorkChain

PROFILE = "friction-demo"


def run_demo(pw: Path, directory: Path) -> orm.ProcessNode:
    """Run in the profile under `directory`, which AIIDA_PATH must have named before AiiDA was imported."""
    config = get_config(create=True)
    if Path(config.dirpath).parent.resolve() != directory.resolve():
        raise FrictionError("AiiDA is already loaded with another configuration: run `aiida-friction demo` by itself")
    if PROFILE not in config.profile_names:
        logging.getLogger("aiida").setLevel(logging.WARNING)
        create_profile(
            config, name=PROFILE, email="demo@localhost", storage_backend="core.sqlite_dos", storage_config={}
        )
        config.set_option("warnings.development_version", False)
        config.set_default_profile(PROFILE)
        config.store()
    load_profile(PROFILE)
    pw_code, friction_code = register_codes(pw, local_computer())
    # The serial dynamics takes all the ranks that so small a cell can use, and each snapshot takes one.
    ranks = min(usable_cores(), 4)
    ranks = ranks if pw_code.with_mpi is not False and (ranks <= 2 or probe(pw, ranks)) else 1
    print(f"Liquid Al, 2.35 g/cm³, T_e = T_i = 0.1 eV, 14 atoms, with {pw} on {ranks} core(s)")
    builder = CouplingWorkChain.get_builder_from_protocol(
        pw_code,
        friction_code,
        element="Al",
        density_g_per_cm3=2.35,
        atoms=14,
        te_eV=0.1,
        ti_eV=0.1,
        protocol="fast",
        # The Γ point keeps the demo short.
        overrides={"snapshot_count": 2, "md": {"kpoint": "gamma"}},
    )
    options = builder.md.pw.metadata.options
    options.resources = {**options.resources, "num_mpiprocs_per_machine": ranks}
    options.withmpi = ranks > 1
    builder.reuse = False
    node = run_with_progress(builder)
    if "results" not in node.outputs:
        raise FrictionError(f"the demo failed in {failure_of(node)}")
    print(f"\n{format_points(results_of(node))}")
    return node
