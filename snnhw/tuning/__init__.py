"""Fine-tuning with a chip in the loop: its budget, its probes and its model."""
