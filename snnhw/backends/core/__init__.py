"""The backends `rtl` and `fpga`, and the driver that they share."""
