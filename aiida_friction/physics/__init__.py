"""Arrays in, arrays out, in Hartree atomic units. Nothing here imports AiiDA."""
