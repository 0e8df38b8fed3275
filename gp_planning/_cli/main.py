"""The entry point: it runs a command, and turns its errors into one line and an exit status."""

import io
import os
import sys

from gp_planning._base.errors import PlanningError
from gp_planning._cli.arguments import parse_arguments

_USAGE_ERROR = 2
_INTERRUPTED = 130  # 128 + SIGINT, by the shell's convention.
# Only an error that quotes a damaged file has more characters than this.
_LONGEST_ERROR = 2000


def _one_line(text: str) -> str:
    """Escape the characters that steer a terminal, and cut the middle of a very long quotation."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(text.split()))
    half = _LONGEST_ERROR // 2
    return text if len(text) <= _LONGEST_ERROR else f"{text[:half]} ... {text[-half:]}"


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        args = parse_arguments(argv)
        # The numerical libraries take seconds to load, which --help should not wait for.
        from gp_planning._cli.commands import run_command

        run_command(args)
    except BrokenPipeError:  # The reader, such as head, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PlanningError, OSError) as error:
        text = str(error)
        if isinstance(error, OSError) and error.filename:
            text = f"{error.filename}: {error.strerror}. Check the path and the disk."
        print("gp-planning: error:", _one_line(text), file=sys.stderr)
        return _USAGE_ERROR
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
