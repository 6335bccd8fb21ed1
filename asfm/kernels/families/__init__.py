"""One objective's state operations a file, and the bounds that only it has."""
