"""The method for large maps: a dual bound, fixing, components, and a search or HiGHS for each."""
