"""The work of the commands that inspect captures, read results or simulate sessions."""
