"""`snnhw worker`."""

from snnhw.cli.app import command


@command("worker")
def worker() -> None:
    """Serve a backend over standard input and output, for an snnhw that runs elsewhere."""
    from snnhw.backends.worker import main

    main()
