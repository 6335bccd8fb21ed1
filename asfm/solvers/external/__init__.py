"""Runs HiGHS and CBC on a thread or in a process, so that they can be stopped at once."""
