"""Following captures as they grow."""
