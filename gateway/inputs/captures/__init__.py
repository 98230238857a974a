"""Finding a session's captures and reading them as events."""
