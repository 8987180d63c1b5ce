"""Computes the electron-ion coupling G_ei of liquid aluminium at one state point, from Python.

Run `aiida-friction setup` once, and then `verdi run examples/liquid_aluminium.py`.
"""

from aiida.engine import run_get_node
from aiida.plugins import WorkflowFactory

# A builder holds the inputs of a workflow. The protocol fills in all that are not given here.
builder = WorkflowFactory("friction.coupling").get_builder_from_protocol(
    "pw@localhost", "friction@localhost", element="Al", density_g_per_cm3=2.35, te_eV=0.1, ti_eV=0.1, protocol="fast"
)
outputs, node = run_get_node(builder)
if not node.is_finished_ok:
    raise SystemExit(node.exit_message)
# There is one result for each screening model.
for result in outputs["results"].values():
    print(f"G_ei = {result['coupling_W_per_m3K']:.2e} ± {result['coupling_error_W_per_m3K']:.1e} W/(m³ K)")
    print(*result["warnings"], sep="\n")
