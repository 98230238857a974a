"""Pages to read, print and file: each is one HTML file, with no script and no network."""
