"""The checks of the numbers, again on each instruction set that is not in use."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from skgeorge._support.simd import INSTRUCTION_SET, INSTRUCTION_SETS

TESTS = Path(__file__).parents[1]
NUMERICAL = [
    "kernels/test_george.py",
    "kernels/test_formulas.py",
    "kernels/test_oscillator.py::test_against_mpmath",
    "engine/test_program.py::test_sizes_against_scikit_learn",
    "engine/test_program.py::test_the_fit_gradient_for_any_number_of_columns",
]


def run(instruction_set, code, *arguments):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=os.environ
        | {"SKGEORGE_SIMD": instruction_set, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("name", [n for n in INSTRUCTION_SETS if n != INSTRUCTION_SET])
def test_the_numbers_are_right(name):
    code = (
        "import sys, pytest, skgeorge\n"
        f"assert 'skgeorge._engine.formulas_{name}' in sys.modules\n"
        "sys.exit(pytest.main(['-qx', '-p', 'no:cacheprovider', *sys.argv[1:]]))"
    )
    result = run(name, code, *(TESTS / test for test in NUMERICAL))
    assert result.returncode == 0, result.stdout + result.stderr


def test_an_unknown_instruction_set_is_refused():
    assert "SKGEORGE_SIMD='mmx' cannot run here" in run("mmx", "import skgeorge").stderr
