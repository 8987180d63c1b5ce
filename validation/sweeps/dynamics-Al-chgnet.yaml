element: Al
ti: 1000 K
te: 0.5 eV
protocol: fast
accuracy: 3%
atoms: 20
snapshots: 8
budget: 0
screening: calibrated
dynamics: chgnet
pseudo: SPMS/1.0/PBE
overrides:
  md: {melt_steps: 50, equilibration_steps: 150, production_steps: 900, calculator_step_factor: 1}
