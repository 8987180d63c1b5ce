"""The screened force on an atom, one file for each way of getting it."""
