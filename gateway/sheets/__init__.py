"""Reading text tables as people and spreadsheets save them."""
