"""From a trained network to integer weights and neuron steps that fit a target."""
