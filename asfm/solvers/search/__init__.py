"""The compiled branch and bound, from Python: its rounds, and sharing it among threads or workers."""
