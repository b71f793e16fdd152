"""lava-dl's `.net` files, which its `netx` turns into Lava processes: reading and writing them."""
