"""Objectives that one distance decides: the farthest client, or the closest pair."""
