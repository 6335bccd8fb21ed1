"""Dominance tests, which remove candidates and clients before a search."""
