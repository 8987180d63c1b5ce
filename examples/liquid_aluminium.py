"""One G_ei from Python: `verdi run examples/liquid_aluminium.py`, after `aiida-friction setup`."""

from aiida.engine import run_get_node
from aiida.plugins import WorkflowFactory

builder = WorkflowFactory("friction.coupling").get_builder_from_protocol(
    "pw@localhost", "friction@localhost", element="Al", density_g_per_cm3=2.35, te_eV=0.1, ti_eV=0.1, protocol="fast"
)
outputs, node = run_get_node(builder)
if not node.is_finished_ok:
    raise SystemExit(node.exit_message)
for result in outputs["results"].values():
    print(f"G_ei = {result['coupling_W_per_m3K']:.2e} ± {result['coupling_error_W_per_m3K']:.1e} W/(m³ K)")
    print(*result["warnings"], sep="\n")
