# The states of the larger snapshots, in the smallest runs for 10 %.
element: Al
phase: solid
density: 2.7 g/cm3
ti: 300 K
te: [0.1 eV, 0.3 eV, 1 eV, 3 eV]
protocol: fast
accuracy: 10%
budget: 0
screening: calibrated
