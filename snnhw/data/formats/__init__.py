"""Readers of arrays, images, sounds and recordings."""
