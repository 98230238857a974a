"""Code that several tests share: hand-made captures, brokers and FIX clients."""
