"""The entry point: it runs a command, and turns its errors into one line and an exit status."""

import io
import os
import sys

from gp_planning._base.errors import PlanningError
from gp_planning._cli.arguments import parse_arguments

# By convention, the exit statuses for bad usage and for an interrupt (128 + SIGINT).
_USAGE_ERROR, _INTERRUPTED = 2, 130
# Only an error that quotes a damaged file has more characters than this.
_LONGEST_ERROR = 2000


def _one_line(text: str) -> str:
    """Without the characters that steer a terminal, or the middle of a very long quotation."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(text.split()))
    half = _LONGEST_ERROR // 2
    return text if len(text) <= _LONGEST_ERROR else f"{text[:half]} ... {text[-half:]}"


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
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
