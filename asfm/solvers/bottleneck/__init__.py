"""The threshold search for p-centre and p-dispersion."""
