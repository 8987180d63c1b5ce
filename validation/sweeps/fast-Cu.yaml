# What the protocol makes of the state of the larger snapshots by itself.
element: Cu
phase: solid
density: 8.96 g/cm3
ti: 300 K
te: [0.1 eV, 0.3 eV, 1 eV, 3 eV]
protocol: fast
budget: 0
pseudo: Cu.pz-d-rrkjus.UPF
cutoff: 22 Ry
