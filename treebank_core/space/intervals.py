"""Interval arithmetic on a condition: whether it can hold anywhere in a box.

Each number becomes a least and a greatest value, and each test a pair of "surely" and "possibly". Where that is in any
doubt, as for a division by a range that holds zero, a number may be anything. So a box is never ruled out wrongly.
"""

import ast
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..arrays import Array
from .conditions import Condition

Interval = tuple[Any, Any]  # the least and the greatest values, as numbers or as arrays with a value for each box
_ANYTHING = (-np.inf, np.inf)
_RISING = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}


def may_hold(condition: Condition, boxes: Mapping[str, Interval]) -> Array:
    """Tell in which boxes a condition might hold. A quantity that they do not bound may be anything."""
    with np.errstate(all="ignore"):
        return np.asarray(_test(condition.tree, {"pi": (np.pi, np.pi), **boxes})[1])


def _test(node: Any, boxes: Mapping[str, Interval]) -> Interval:
    """Return where a test surely holds, and where it possibly does."""
    if isinstance(node, ast.UnaryOp):
        surely, possibly = _test(node.operand, boxes)
        return ~possibly, ~surely
    if isinstance(node, ast.BoolOp):
        parts, join = [_test(each, boxes) for each in node.values], isinstance(node.op, ast.And)
    else:
        numbers = pairwise(_number(each, boxes) for each in (node.left, *node.comparators))
        parts, join = [_compared(op, *pair) for op, pair in zip(node.ops, numbers, strict=True)], True
    surely, possibly = (reduce(np.logical_and if join else np.logical_or, each) for each in zip(*parts, strict=True))
    return surely, possibly


def _compared(op: ast.cmpop, left: Interval, right: Interval) -> Interval:
    if isinstance(op, ast.Eq | ast.NotEq):
        return np.False_, np.True_
    if isinstance(op, ast.Gt | ast.GtE):
        left, right = right, left
    return np.less(left[1], right[0]), np.less_equal(left[0], right[1])


def _number(node: Any, boxes: Mapping[str, Interval]) -> Interval:
    """Return the range of a number. One that is anywhere undefined may be anything, and so compares as in doubt."""
    low, high = _unchecked(node, boxes)
    is_known = np.isfinite(low) & np.isfinite(high)
    return np.where(is_known, low, -np.inf), np.where(is_known, high, np.inf)


def _unchecked(node: Any, boxes: Mapping[str, Interval]) -> Interval:
    if isinstance(node, ast.Constant):
        return (float(node.value),) * 2  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return boxes.get(node.id, _ANYTHING)
    if isinstance(node, ast.UnaryOp):
        low, high = _number(node.operand, boxes)
        return (-high, -low) if isinstance(node.op, ast.USub) else (low, high)
    if isinstance(node, ast.BinOp):
        return _combined(node.op, _number(node.left, boxes), _number(node.right, boxes))
    name, (lows, highs) = node.func.id, zip(*(_number(each, boxes) for each in node.args), strict=True)
    if name in _RISING:
        return _RISING[name](lows[0]), _RISING[name](highs[0])
    if name == "abs":
        return np.maximum(np.maximum(lows[0], -highs[0]), 0), np.maximum(-lows[0], highs[0])
    extreme = np.minimum if name == "min" else np.maximum
    return reduce(extreme, lows), reduce(extreme, highs)


def _combined(op: ast.operator, left: Interval, right: Interval) -> Interval:
    """Each operation is greatest and least at the corners, unless a divisor or a base passes through zero."""
    operations = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
    values = [operations[type(op)](*pair) for pair in product(left, right)]
    if isinstance(op, ast.Div):
        values.append(np.where((right[0] <= 0) & (right[1] >= 0), np.nan, values[0]))
    if isinstance(op, ast.Pow):
        values += [np.power(np.clip(0.0, *left), power) for power in right]
        values.append(np.where((left[0] < 0) & (right[0] != right[1]), np.nan, values[0]))
    return reduce(np.minimum, values), reduce(np.maximum, values)
