"""Expected values follow MATLAB's documented rules, worked out by hand."""

import math

import numpy as np
import pytest

from dispreg.base.errors import Fault
from dispreg.io.readers.matlab import script
from dispreg.io.readers.matlab.script import case_fields
from readers.samples import faults

A = "a = [1 2 3; 4 5 6];\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [2330*.91 50/4 135/sqrt(9)]", [[2120.3, 12.5, 45]]),
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2 +3]", [[-1, 3]]),
        ("x = [50/4 -50/4 (1 -2)]", [[12.5, -12.5, -1]]),
        ("x = [1, 2,\n3 ... the rest\n 4 % ] ;\n]", [[1, 2], [3, 4]]),
        ("x = [1 2 ...\n-3]", [[1, 2, -3]]),
        ("x = [Inf -Inf 1e3 1D-1 5. .5]", [[math.inf, -math.inf, 1000, 0.1, 5, 0.5]]),
        ("x = [-2^2, 2^-1, 2^3^2, 8/4/2, 1+2*3, ~0+1]", [[-4, 0.5, 64, 1, 7, 2]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("x = [1:3; 5:-2:1]", [[1, 2, 3], [5, 3, 1]]),
        ("x = 1:1+2", [[1, 2, 3]]),
        ("x = [1 2] * [3; 4]", [[11]]),
        ("x = [[1 2]' [3 4]']", [[1, 3], [2, 4]]),
        ("b = 2; x = [b (3)]", [[2, 3]]),
        ("pi = 3; x = pi", [[3]]),
        (A + "x = a(end, 2:end)", [[5, 6]]),
        (A + "x = a([2 3 end])", [[4, 2, 6]]),
        (A + "x = a(a > 2)", [[4], [5], [3], [6]]),
        (A + "x = a(a(:, 1) == 4, [1 3]) .^ 2", [[16, 36]]),
        (A + "x = [sum(a) sum(a(1, :)) max(a(:)) min(2, 7)]", [[5, 7, 9, 6, 6, 2]]),
        (A + "x = [size(a) size(a, 2) numel(a) length(a) find(a(1, :) ~= 2)]", [[2, 3, 3, 6, 3, 1, 3]]),
        (A + "x = a; x(:, [1, 3]) = x(:, [3 1]) / 2", [[1.5, 2, 0.5], [3, 5, 2]]),
        (A + "x = a; a(1, 1) = 9", [[1, 2, 3], [4, 5, 6]]),
        (A + "x = a; x(end + 1, :) = [7; 8; 9]; x(1, :) = []", [[4, 5, 6], [7, 8, 9]]),
        (A + "x = a; x(x > 4) = 0; x(:, 1) = []", [[2, 3], [0, 0]]),
        ("x = ones(1, 2); x(2, 3) = 5", [[1, 1, 0], [0, 0, 5]]),
        ("define_constants; x = [PD BR_X PMAX ANGMIN PF PC1 REF]", [[3, 4, 9, 12, 14, 11, 3]]),
        ("[~, ~, ~, ~, ~, ~, load] = idx_bus; x = load", [[3]]),
        ("x = 1;\n%{\nx = 2;\n%{\n%}\nx = 3;\n%}\n", [[1]]),
        ("names = {'a;b%', 'it''s ]'; \"c\", 'd'}; x = 1; disp('x = 2')", [[1]]),
        ("unused = polyfit(1, 2, 3); x = 1", [[1]]),
    ],
)
def test_statements_are_followed_as_in_matlab(text, expected):
    np.testing.assert_allclose(case_fields(f"{text}\nmpc.x = x;")["x"], np.array(expected), rtol=1e-15, strict=False)
    assert case_fields(f"{text}\nmpc.x = x;")["x"].shape == np.shape(expected)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.x = system('ls')",
        "mpc.x(:, 1) *= 2",
        "mpc.x(1, 1) = mpc.x(1, 9)",
        "mpc.x(0, 1) = 1",
        "mpc.x(:, 1) = [1 2 3]",
        "mpc.x = mpc.x / mpc.x",
        "mpc.x = mpc.x + [1 2 3]",
        "mpc.x = [1 2; 3]",
        "mpc.x = sqrt(-1)",
        "mpc.x = 2i",
        "mpc.x = zeros(1e9)",
        "mpc.x = 1:Inf",
        "k = rand(1); mpc.x = mpc.x * k",
    ],
)
def test_a_statement_that_is_not_understood_spoils_its_target(statement):
    fault = case_fields(f"mpc.x = [1 2; 3 4];\n{statement};\nmpc.x(1, 1) = 0;")["x"]
    assert isinstance(fault, Fault)
    assert fault.element == "line 2"
    assert statement in fault.problem


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc)",
        "mpc.('x') = 2",
        "if 0, mpc.x = 2; end",
        "for k = 1:2",
        "y = evalc('mpc.x = 2')",
        "convert_units",
        "[mpc.x, y] = deal(1, 2)",
        "y = [1 2",
        "y = (1]",
        "y = " + "(" * 33 + "1" + ")" * 33,
    ],
)
def test_a_statement_that_may_change_anything_is_refused_with_its_line(statement):
    assert [fault.element for fault in faults(case_fields, f"mpc.x = 1;\n{statement};\n")] == ["line 2"]


def test_only_the_first_function_counts_and_its_result_may_have_any_name():
    assert case_fields("function s = f()\ns = struct();\ns.x = 1;\nreturn;\ns.x = 2;\nfunction g\ns.x = 3;") == {"x": 1}


def test_the_deepest_allowed_nesting_fits_the_stack():
    assert case_fields("a = 1; mpc.x = " + "-a(-" * 32 + "-1" + ")" * 32) == {"x": -1}


def test_endless_arithmetic_is_cut_short(monkeypatch):
    monkeypatch.setattr(script, "MAX_WORK", 10_000)
    assert "cells in all" in faults(case_fields, "a = ones(30);" + "a = a + a;" * 10)[0].problem
