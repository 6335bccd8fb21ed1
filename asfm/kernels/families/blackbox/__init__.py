"""Kernels: functions of which only values and γ are known."""
