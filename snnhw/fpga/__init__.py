"""An open core for FPGAs. Only `gateware` and the tools need the extra `fpga`."""
