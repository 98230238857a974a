"""The quoting duty: the ledger, its formulas, the month, projections and alerts."""
