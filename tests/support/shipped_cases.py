"""A program that holds the installed package to every worked case, in one process.

It takes a folder for the results, and prints the name of each case that comes out exactly.
"""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path
from subprocess import CompletedProcess

import numba
from end_to_end.test_cases import CASES, test_case_comes_out_exactly

from firmquote.gateway import cli


def in_this_process(*arguments):
    with redirect_stdout(io.StringIO()):
        return CompletedProcess(arguments, cli._status([str(word) for word in arguments]))


if __name__ == "__main__":
    assert not numba.config.BOUNDSCHECK and not numba.config.DISABLE_JIT
    assert Path(cli.__file__).is_relative_to(Path.cwd()), "this is the checkout, not the wheel"
    for case in CASES:
        folder = Path(sys.argv[1], case.name)
        folder.mkdir(parents=True)
        test_case_comes_out_exactly(case, in_this_process, folder)
        print(case.name)
