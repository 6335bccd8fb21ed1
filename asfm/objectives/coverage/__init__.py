"""Weighted coverage, once or several times over."""
