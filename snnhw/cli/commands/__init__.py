"""One module a command; each registers itself with `snnhw.cli.app.command`."""
