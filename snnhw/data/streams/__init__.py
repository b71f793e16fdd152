"""Recordings with labels over time: reading them, splitting them, and fitting their front end."""
