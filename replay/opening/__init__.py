"""Rule 1017: whether each series opened as the rule allows."""
