# The electron-ion coupling of liquid aluminium at four electron temperatures.
# Run it with `aiida-friction sweep examples/sweep.yaml`. The keys are the options of that command.
element: Al
density: 2.35 g/cm3
ti: 0.1 eV
te: [0.1 eV, 0.5 eV, 1 eV, 2 eV]
# Compute the Kohn-Sham states once, at T_e = T_i, and change only their occupations.
mode: fixed-spectrum
protocol: fast
overrides:
  # Also check the sum rule, and store the data for the diagnostic figures.
  friction: {sum_rules: true, diagnostics: true}
