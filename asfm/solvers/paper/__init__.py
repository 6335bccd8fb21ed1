"""The paper's methods, one a file, with the cut pool and the masters that solve its BIP."""
