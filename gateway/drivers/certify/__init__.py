"""Member certification: playing the exchange, and grading the capture of it."""
