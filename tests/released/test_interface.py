"""The released names, parameters and options. A later release may add to them, and no more."""

import json

import pytest
from support.interface import commands, python_names
from support.released import DATA

RELEASED = {
    release: json.loads((DATA / "released" / folder / "interface.json").read_text())
    for release, folder in {"4bfda27": ".", "32448b3": "32448b3"}.items()
}
COMMANDS = [(release, name) for release, own in RELEASED.items() for name in own["commands"]]
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
# None stands for 0, but in a file that knows its chip, which no earlier release wrote.
SEED = "chip_seed", "0", "None"


def broken_calls(released, now):
    """How a call that the `released` parameters took could fail or change its meaning `now`."""
    places = {name: place for place, (name, _, _) in enumerate(now)}
    for place, (name, kind, default) in enumerate(released):
        if kind in VARIADIC:
            if kind not in [entry[1] for entry in now]:
                yield f"{kind} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            _, new_kind, new_default = now[places[name]]
            if kind != "KEYWORD_ONLY" and (places[name], new_kind) != (place, kind):
                yield f"{name} has moved"
            if default not in ("required", new_default) and (name, default, new_default) != SEED:
                yield f"{name} has another default"
    known = {name for name, _, _ in released}
    for name, kind, default in now:
        if name not in known and default == "required" and kind not in VARIADIC:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    "now",
    [
        [],
        [["b", "POSITIONAL_OR_KEYWORD", "0"], ["a", "POSITIONAL_OR_KEYWORD", "1"]],
        [["a", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", "required"]],
    ],
)
def test_the_comparison_sees_each_kind_of_break(now):
    assert list(broken_calls([["a", "POSITIONAL_OR_KEYWORD", "1"]], now))


@pytest.mark.parametrize("release", RELEASED)
def test_every_released_name_takes_what_it_took(release):
    released, now = RELEASED[release]["python"], python_names()
    assert not released.keys() - now.keys()
    faults = {name: list(broken_calls(old, now[name])) for name, old in released.items()}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(("release", "name"), COMMANDS)
def test_every_released_command_takes_what_it_took(release, name):
    released, now = RELEASED[release]["commands"][name], commands()[name]
    assert now["arguments"] == released["arguments"]
    seed = {"--chip-seed": "0"} if now["options"].get("--chip-seed") == "None" else {}
    assert released["options"].items() <= (now["options"] | seed).items()
    added = now["options"].keys() - released["options"].keys()
    assert "required" not in [now["options"][flag] for flag in added]
