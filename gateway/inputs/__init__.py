"""Everything that is read: captures, reference files, sheets and the exchange calendar."""
