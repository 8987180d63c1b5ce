"""Tables of the coupling against temperature, in our formats and in those of others."""
