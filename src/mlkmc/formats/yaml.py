"""Reading YAML as people write it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mlkmc.checks import InputError, plain_name
from mlkmc.formats.text import read_text

_TAG = "tag:yaml.org,2002:"
_MOST_COPIED, _MOST_COPIES = 10**6, 20  # values in all, and of each that is written
_WIDTH = 100
_TEXT_KEYS = ("title", "file", "results", "figures")  # 1.10 and no are words here


def _checked_size(node: yaml.Node, sizes: dict[int, float]) -> float:
    """How many values it stands for, with its aliases written out. It also checks its keys."""
    if id(node) not in sizes:
        sizes[id(node)] = math.inf  # for an alias within its own anchor
        inner = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            _check_keys(node)
            inner = [each for pair in inner for each in pair]
        sizes[id(node)] = 1 + sum(_checked_size(each, sizes) for each in inner)
    return sizes[id(node)]


def _check_keys(mapping: yaml.MappingNode) -> None:
    seen = set()
    for key, value in mapping.value:
        if key.tag == _TAG + "merge" or not isinstance(key, yaml.ScalarNode):
            continue
        key.tag = _TAG + "str"
        if key.value in seen:
            line = key.start_mark.line + 1
            raise InputError(f"this key is given twice, again on line {line}", key.value)
        seen.add(key.value)
        is_word = isinstance(value, yaml.ScalarNode) and value.tag != _TAG + "null"
        if is_word and plain_name(key.value) in _TEXT_KEYS:
            value.tag = _TAG + "str"


class _Loader(yaml.SafeLoader):
    """YAML with no surprises: 010 is ten, 1:30 and 2024-01-02 are text, and no key is repeated."""

    def construct_document(self, node: yaml.Node) -> Any:
        sizes: dict[int, float] = {}
        if _checked_size(node, sizes) > _MOST_COPIED + _MOST_COPIES * len(sizes):
            raise InputError("its aliases stand for over a million values; nest them less")
        return super().construct_document(node)

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        node.value = list({str(key.value): (key, value) for key, value in node.value}.values())


_Loader.yaml_implicit_resolvers = {
    first: [pair for pair in pairs if pair[0].removeprefix(_TAG) in ("null", "merge")]
    for first, pairs in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
# NO and ON are species. Where a key needs true or false, yes and no still do.
_Loader.add_implicit_resolver(_TAG + "bool", re.compile("(true|false)$", re.IGNORECASE), "tTfF")
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"[-+]?\d+(_\d+)*$"), "-+0123456789")
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))
_Loader.add_implicit_resolver(
    _TAG + "float",
    re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.inf)$|\.nan$", re.IGNORECASE),
    "-+.0123456789",
)


class _Dumper(yaml.SafeDumper):
    """It quotes what either PyYAML or our own loader would take for a number or a flag."""


_Dumper.yaml_implicit_resolvers = {
    first: [*yaml.SafeDumper.yaml_implicit_resolvers.get(first, ()), *ours]
    for first, ours in _Loader.yaml_implicit_resolvers.items()
}


def read_yaml(path: Path) -> dict[str, Any]:
    """The keys of a YAML file."""
    text = read_text(path)
    try:
        # Editors and mail add a closing separator, which YAML reads as a second, empty document.
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except InputError as error:
        raise InputError(error.problem, error.key, str(path)) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(_describe(error, text), file=str(path)) from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        found = "is empty" if not documents else "is something else"
        raise InputError(f"must be one set of 'key: value' lines, and {found}", file=str(path))
    return documents[0]


def _describe(error: Exception, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"is not YAML: {str(error).splitlines()[0]}"
    line = [*text.split("\n"), ""][mark.line]
    problem = "use spaces, not tabs" if "\t" in line else getattr(error, "problem", "")
    return f"line {mark.line + 1} is not YAML: {problem}; it reads {line.strip()!r:.80}"


def as_yaml(keys: dict[str, Any]) -> str:
    """Text that `read_yaml` reads back as these keys, with each term and each process on a line."""

    def plain(value: Any) -> Any:  # a copy, so that nothing is written as an alias
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        return [*map(plain, value)] if isinstance(value, list | tuple) else value

    def flow(value: Any) -> str:
        text = yaml.dump(
            [plain(value)],
            Dumper=_Dumper,
            default_flow_style=True,
            sort_keys=False,
            allow_unicode=True,
            width=math.inf,
        )
        return text.strip()[1:-1]

    def lines(value: Any, depth: int) -> Iterator[str]:
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            head = "  " * depth + (f"{flow(key)}:" if isinstance(value, dict) else "-")
            is_record = isinstance(each, dict) and (isinstance(value, list) or "before" in each)
            has_parts = isinstance(each, dict) or (
                isinstance(each, list) and any(isinstance(item, dict) for item in each)
            )
            if has_parts and not is_record and len(head + flow(each)) > _WIDTH:
                yield from (head, *lines(each, depth + 1))
            else:
                yield f"{head} {flow(each)}"

    return "\n".join(lines(keys, 0)) + "\n"
