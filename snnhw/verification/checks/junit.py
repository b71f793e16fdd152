"""Results as JUnit XML, which CI systems show."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from snnhw.verification.checks.result import CheckResult

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(
    network: str, results: Sequence[tuple[CheckResult, float]], error: str | None = None
) -> str:
    """The XML of `results` with their seconds, and of an `error` that stopped the other checks."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name="snnhw check",
        tests=str(len(results) + (error is not None)),
        failures=str(sum(not result.passed for result, _ in results)),
        errors=str(int(error is not None)),
        time=f"{sum(seconds for _, seconds in results):.3f}",
    )
    for result, seconds in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname=network, name=result.name, time=f"{seconds:.3f}"
        )
        if result.passed:
            ElementTree.SubElement(case, "system-out").text = str(result)
        else:
            ElementTree.SubElement(case, "failure", message=result.summary).text = str(result)
    if error is not None:
        case = ElementTree.SubElement(suite, "testcase", classname=network, name="setup", time="0")
        ElementTree.SubElement(case, "error", message=error).text = error
    ElementTree.indent(root)
    text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
