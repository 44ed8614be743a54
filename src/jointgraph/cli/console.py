"""What the commands print, and the library's messages in the command line's terms."""

import argparse
import ast
import io
import os
import re
import shlex
import sys
from typing import TextIO, TypeAlias

# What `add_subparsers` returns; argparse has no public name for it.
Commands: TypeAlias = argparse._SubParsersAction

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"\[(?:(?:{_TEXT})(?:, )?)*\]|\{{(?:{_TEXT}): (?:{_TEXT})\}}|{_TEXT}|True|False|None|\d+"
# Arguments whose option is not their name with dashes.
_RENAMED = {"families": "--family", "n_jobs": "--jobs", "random_state": "--seed"}
_SPECIAL = {
    "condition=None": "--no-condition",
    'transform="log"': "--log",
    "method='edges'": "--select edges",
}
_SAME = (
    "absent|paired|"
    "columns|condition|coupling|decimal|delimiter|drop_constant|encoding|exclude|form|header_line|"
    "instability|keep|method|missing_values|missing|order|overwrite|sheet|skip_conditions|"
    "offset|transform|variables_in_rows|categorical|covariates|header_rows|n_samples|sample_column|"
    "sample_table"
)
_BARE = "lambda1|lambda2|max_iter|min_ratio|n_edges|n_folds|n_jobs|n_lambdas|n_resamples|tol"
_MENTION = re.compile(
    rf"(?<![\w/\\.-])(?:({_SAME}|families)=({_VALUE})?|({_BARE}|random_state)(?![\w/\\-]|\.\w| =)"
    rf"|{_TEXT})"
)


class CommandError(Exception):
    """A failure whose message is ready to print."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def spell_options(message: str) -> str:
    """Turn ``missing="drop"`` into ``--missing drop``. Quoted names stay as they are."""
    message = re.sub(r"\bmethod '(e?bic|aic|cv|stars|edges)'", r"--select \1", message)
    return _MENTION.sub(_option, message)


def _option(match: re.Match[str]) -> str:
    if match[0] in _SPECIAL or not (name := match[1] or match[3]):
        return _SPECIAL.get(match[0], match[0])
    option = _RENAMED.get(name, f"--{name.replace('_', '-')}")
    value = ast.literal_eval(match[2]) if match[2] else True
    if value is True:
        return option
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    word = ",".join(map(_list_item, value)) if isinstance(value, list) else str(value)
    return f"{option}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}"


def _list_item(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if re.search('[,"]', name) else name


def forgiving_streams() -> None:
    """A name that the terminal's encoding lacks is escaped, and is no error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: object = "") -> None:
    """Print to standard output."""
    _print(str(text), sys.stdout)


def complain(message: str) -> None:
    """Print one line to standard error."""
    _print(f"jointgraph: {' '.join(message.splitlines())}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    try:
        print(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], text), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does; the files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
