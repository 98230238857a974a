"""Starting a session from a folder of captures."""
