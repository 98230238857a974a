"""A FIX acceptor for one member: the session layer, and the server that carries it."""
