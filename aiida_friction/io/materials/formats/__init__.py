"""One reader for each format of structures. Each yields what the file says, as a `Frame`, and guesses nothing."""
