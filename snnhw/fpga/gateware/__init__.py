"""The core in Amaranth."""
