"""Rehearsing a replayed day at a chosen speed, for the systems downstream."""
