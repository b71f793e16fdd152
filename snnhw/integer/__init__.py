"""What integer neuron steps are written in, and how weights become integers."""
