# Close to the host's accuracy. With no `steps` there are 64, or a few less for a LIF network if that
# halves a sample's time. With no `weight_bits`, weights are the target's widest, up to 8 bits.
version: 1
name: default
