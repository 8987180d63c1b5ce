"""The screened force between an electron and an ion, with one module for each way of computing it.

`model.py` defines the interface, and `choice.py` selects among the models. The symbols are those of
`aiida_friction.physics`. Equation numbers refer to J. Simoni and J. Daligault, arXiv:1911.04622.
"""
