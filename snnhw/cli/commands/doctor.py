"""`snnhw doctor`."""

from snnhw.cli.app import AsJson, command, finish


@command("doctor")
def doctor(as_json: AsJson = False) -> None:
    """Say what is installed, and try each backend on a tiny network."""
    from snnhw.pipeline.doctor import describe, examine

    findings = examine()
    finish(findings, describe(findings), as_json, findings["backends"]["emulator"]["usable"])
