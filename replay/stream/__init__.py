"""From many captures to one stream in timestamp order, with each message applied once."""
