"""One day cut into groups of classes, which replay apart and add up to the same result."""
