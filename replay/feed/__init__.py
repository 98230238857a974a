"""Rule 1082: what had to be disseminated, and what was."""
