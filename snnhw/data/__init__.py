"""Data sets, file readers and spike encoders."""
