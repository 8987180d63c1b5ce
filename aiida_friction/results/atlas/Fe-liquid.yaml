element: Fe
density: 7.035 g/cm3
ti: 1811 K
te: [1811 K, 0.3 eV, 0.5 eV, 1 eV, 2 eV, 3 eV]
protocol: fast
accuracy: 8%
atoms: 18
snapshots: 4
dynamics: chgnet
pseudo: Fe.pbe-nd-rrkjus.UPF
cutoff: 25 Ry
overrides: {magnetization: {Fe: 0.4}, scf_supercell_angstrom: 12, nscf_supercell_angstrom: 12}
budget: 0
conductivity: true
