"""How the output layer names a class: one file a rule."""
