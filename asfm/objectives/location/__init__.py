"""Facility location and the p-median problem."""
