"""Backends in a worker: the client, its connection, and the frames that they exchange."""
