"""The event table, as CSV, JSON Lines and Parquet."""
