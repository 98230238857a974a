"""Packet captures: their containers and the network layers inside."""
