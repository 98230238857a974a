"""The OPRA binary feed."""
