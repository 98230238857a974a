"""The one pipeline from events to verdicts, and the passes that run it over a day."""
