import pytest

from snnhw.errors import InputError
from snnhw.settings import Settings, read_yaml, validate
from snnhw.yaml_text import parse_yaml


class Inner(Settings):
    rate: float = 1.0
    sizes: tuple[int, ...] = ()
    shuffle: bool = False
    kind: str = ""


class Outer(Settings):
    version: int = 1
    train: Inner


CLEAN = "train:\n  rate: 1e-3\n  sizes: [10, 2]\n  shuffle: true\n  kind: off\n"
BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "file.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return validate(Outer, read_yaml(path), path)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("  ", "\xa0\xa0"),
        CLEAN.replace("\n", "\n\t\n"),
        CLEAN.replace("10", "010").replace("true", "yes"),
        f"```yaml\n{CLEAN}```\n",
        '{\n\t"train": {"rate": 1E-3, "sizes": [10, 2],\n "shuffle": true, "kind": "off"}}',
    ],
)
def test_yaml_as_people_type_it(load, content):
    assert load(content).train == Inner(rate=0.001, sizes=(10, 2), shuffle=True, kind="off")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "  rate: 2\n", "line 6: .*'rate' appears twice"),
        (CLEAN.replace("  sizes", "\tsizes"), "line 3: indented with a tab"),
        (CLEAN.encode().replace(b"off", b"\x81"), "line 5 is not utf-8"),
        (CLEAN.replace("1e-3", "true"), "train.rate: true or false"),
        (CLEAN.replace("10", "false"), "train.sizes: true or false"),
        (CLEAN.replace("1e-3", "0,001"), "train.rate: .*'0,001'"),
        (CLEAN.replace("1e-3", "1:30"), "train.rate: .*'1:30'"),
        (CLEAN.replace("1e-3", ".nan"), "train.rate: .*finite"),
        (CLEAN.replace("rate", "RATE"), "did you mean 'rate'"),
        (CLEAN + "version: 2\n", "newer snnhw"),
        ("train: 5", "train: expected indented lines"),
        ("", "is empty"),
        pytest.param(BOMB, "aliases stand for more", id="alias bomb"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 40 + "]" * 40, "nested deeper"),
        pytest.param("a: " + "[" * 100_000, "nest", id="endless nesting"),
        ("a: !!python/object/apply:print [1]", "constructor"),
        ("a: !!bool maybe", "not valid YAML"),
        ("a: !!timestamp x", "not valid YAML"),
        ("a: !!set [1]", "not valid YAML"),
        ("a: \x01", "not valid YAML"),
    ],
)
def test_refusals_are_one_line_with_the_cause(load, content, message):
    with pytest.raises(InputError, match=message) as failure:
        load(content)
    assert "\n" not in str(failure.value)


def test_ordinary_aliases_and_merges_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "")["b"] == {"x": 1, "y": 3}
