"""The tree search's Python side: its restarts, and sharing it among threads or workers."""
