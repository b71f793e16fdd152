"""The exact engines, which go from event to event in continuous time."""
