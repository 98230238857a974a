"""The ways to drive the engine: in a batch, on a cluster, live, at a pace, or to certify."""
