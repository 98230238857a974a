"""Seeded synthetic sessions, from an exchange that shares no code with the engine."""
