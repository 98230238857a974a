"""The engine: events in, findings and ledgers out. No I/O, no clock, no logging."""
