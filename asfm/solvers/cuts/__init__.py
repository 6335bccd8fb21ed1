"""What the cut methods share: the pool of cuts, and the masters that solve its BIP."""
