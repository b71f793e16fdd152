"""The tuned CPU kernel for feedforward theta networks.

A neuron is the pair (y, p), with V - 1/2 = -r p / y and r = sqrt(drive - 1/4). Between inputs the
pair rotates at ω = r / τ; an input of weight w is the shear p -= (w / r) y; a spike is a zero of y.
Both maps have determinant 1, so the angle θ of the pair z moves, at any later time, by

    y² / |z|²                          for a unit of w / r, and
    (w / r) ω y (p + p') / |z|²        for a unit of the input's time (p' is p after the input).

The backward pass therefore carries one number a neuron: the sum of cotangent / |z|² over its later
spikes and its end state.
"""
