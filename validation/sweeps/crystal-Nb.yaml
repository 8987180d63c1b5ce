element: Nb
ti: 300 K
te: [300 K, 0.1 eV]
