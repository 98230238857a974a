"""Settings, and the rulebooks and FIX profiles that ship with the product."""
