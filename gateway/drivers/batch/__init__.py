"""A replay of finished captures in one process, from files to result folders."""
