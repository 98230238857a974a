"""The firm-quote state machine and the accumulator of quoting time."""
