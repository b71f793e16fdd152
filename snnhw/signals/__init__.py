"""Spike events and sampled signals, the encoders between them, and augmentation."""
