"""Runs the code in the manual's pages, and writes what it prints and draws back into them.

    python docs/execute.py [PAGE ...]

A page's `python` and `sh` blocks run in order, in an empty folder that has a copy of `examples`.
A `text` block straight after one of them holds its output. A comment just before a block can say:

    <!-- not run -->          The block is only shown.
    <!-- file: NAME -->       The block is saved under that name.
    <!-- picture: NAME -->    The figure that the block draws is saved in docs/pictures.
    <!-- lines: COUNT -->     Only the start of this output is shown.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (?P<note>not run|file|picture|lines):? ?(?P<value>[^\n]*?) ?-->\n)?"
    r"```(?P<language>\w+)\n(?P<text>.*?)```",
    re.DOTALL,
)
# Sharp enough to read, and small enough to keep in the repository.
_DOTS_PER_INCH = 90


def _run_python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "<manual>", "exec"), names)
    return printed.getvalue()


def _run_shell(commands: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    streams: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(
        ["sh", "-ec", commands], env=os.environ | {"PATH": path}, encoding="utf-8", **streams
    )
    if done.returncode:
        raise RuntimeError(f"{commands}failed:\n{done.stdout}")
    return str(done.stdout)


def _run(block: re.Match[str], names: dict[str, Any], pictures: Path) -> str | None:
    """What the block prints, or None if it is not one that runs."""
    if block["note"] == "file":
        Path(block["value"]).write_text(block["text"], "utf-8")
    if block["note"] in ("file", "not run") or block["language"] not in ("python", "sh"):
        return None
    if block["language"] == "sh":
        return _run_shell(block["text"]).replace(os.getcwd() + os.sep, "")
    printed = _run_python(block["text"], names)
    if block["note"] == "picture":
        figure = plt.figure(plt.get_fignums()[-1])
        figure.savefig(pictures / block["value"], dpi=_DOTS_PER_INCH, metadata={"Software": None})
    plt.close("all")
    return printed


def _shown(printed: str, output: re.Match[str]) -> str:
    if output["note"] != "lines":
        return printed
    return "".join(printed.splitlines(keepends=True)[: int(output["value"])]) + "...\n"


def execute(text: str, names: dict[str, Any], pictures: Path) -> str:
    """The page's text with fresh outputs. Its code runs in the working folder, among `names`."""
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    parts, printed, end = [], None, 0
    for block in BLOCK.finditer(text):
        own = block["text"]
        if block["language"] == "text" and printed and not text[end : block.start()].strip():
            own = _shown(printed, block)
        parts.append(f"{text[end : block.start('text')]}{own}```")
        printed, end = _run(block, names, pictures), block.end()
    return "".join(parts) + text[end:]


def main() -> None:
    sys.path.insert(0, str(ROOT))
    warnings.simplefilter("ignore")  # The reports list what matters.
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            text = execute(page.read_text("utf-8"), {"__name__": "manual"}, DOCS / "pictures")
            os.chdir(ROOT)
        page.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
