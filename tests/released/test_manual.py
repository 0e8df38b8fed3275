"""A program that follows the manual of the last release still runs.

That manual is read from the repository's history. Code that today's manual still shows, letter for
letter, is run by tests/docs, and so is not run a second time here.
"""

import ast
import doctest
import io
import pkgutil
import re
import subprocess
import tarfile
from fnmatch import fnmatch

import pytest

from docs.execute import BLOCK
from tests.docs.test_docstrings import PUBLIC
from tests.helpers import ROOT, python

RELEASE = "8e969df"
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")

archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
if archive.returncode:
    pytest.skip(f"needs a clone that has the commit {RELEASE}", allow_module_level=True)
with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
    FILES = {member.name: tar.extractfile(member).read() for member in tar if member.isfile()}


def released(*patterns):
    names = [name for name in FILES if any(fnmatch(name, pattern) for pattern in patterns)]
    return {name: FILES[name].decode() for name in names}


def today(name):
    return (ROOT / name).read_bytes().decode() if (ROOT / name).exists() else ""


def code_of(page):
    blocks = (block for block in BLOCK.finditer(page) if block["note"] != "not run")
    return [b["text"] for b in blocks if b["note"] == "file" or b["language"] in ("python", "sh")]


def examples_of(docstring):
    """The code of its examples, less any line that is shown to raise."""
    examples = doctest.DocTestParser().get_examples(docstring or "")
    return [example.source for example in examples if example.exc_msg is None]


def changed_pages():
    examples_differ = any(text != today(name) for name, text in released("examples/*").items())
    return [
        name
        for name, page in released("README.md", "docs/*.md").items()
        if code_of(page) and (examples_differ or code_of(page) != code_of(today(name)))
    ]


def changed_docstrings():
    """The examples of the reference, by the name of the function or class that had them."""
    current = [examples_of(public.__doc__) for public in PUBLIC.values()]
    return {
        node.name: examples
        for source in released("gp_planning/*.py").values()
        if ">>>" in source
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and (examples := examples_of(ast.get_docstring(node)))
        and examples not in current
    }


DOCSTRINGS = changed_docstrings()


@pytest.mark.slow
@pytest.mark.parametrize("name", changed_pages())
def test_a_released_page_runs(name, tmp_path):
    for path, text in released(name, "docs/execute.py", "examples/*").items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(text.encode())
    (tmp_path / "docs/pictures").mkdir()
    python("docs/execute.py", name, cwd=tmp_path)  # It fails if any block of the page does.


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCSTRINGS)
def test_a_released_example_of_the_reference_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(DOCSTRINGS[name]), {"__name__": "example"})


def test_every_name_in_the_released_reference_can_be_imported():
    pages = "\n".join(released("docs/reference/*.md").values())
    names = re.findall(r"^\.\. auto\w+:: (\S+)$", pages, re.MULTILINE)
    assert names and all(map(pkgutil.resolve_name, names))
