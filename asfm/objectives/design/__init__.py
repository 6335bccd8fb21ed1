"""Experimental design: log-determinants, entropy and variance reduction."""
