"""Playing a replayed day again at a chosen speed, for the systems downstream."""
