"""With $SNNHW_TEST_MAY_SKIP set, a skip fails unless its reason matches that pattern."""

import os
import re

import pytest


def _judge(report):
    allowed = os.environ.get("SNNHW_TEST_MAY_SKIP")
    if allowed is not None and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if not (allowed and re.search(allowed, reason)):
            report.outcome = "failed"
            report.longrepr = f"skipped, which $SNNHW_TEST_MAY_SKIP does not allow: {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _judge((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _judge((yield))
