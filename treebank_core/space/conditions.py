"""Conditions on a binary, such as `total_mass < 45 or chi_eff > 0.2`.

Python's parser reads one into a tree, of which only numbers, known names, arithmetic, comparisons, logic and a few
functions are accepted. The tree is evaluated here, on arrays; it is never compiled or run.
"""

import ast
import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from math import inf
from typing import Any, Self

import numpy as np

from ..arrays import Array, Range
from .parameters import BASIC, ORIENTING, WITH_KEYS

MOST_CHARACTERS, MOST_NESTING = 1000, 50
DURATION = "template_duration"
DERIVED = ("total_mass", "chirp_mass", "mass_ratio", "chi_eff")  # properties of `Binaries`
NAMES = (*BASIC, *(parameter.name for parameter in (*WITH_KEYS, *ORIENTING)), *DERIVED, DURATION)

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_OF_ONE: dict[str, Any] = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_OF_SEVERAL: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_CONSTANTS = {"pi": np.pi}
RESERVED_WORDS = {*_OF_ONE, *_OF_SEVERAL, *_CONSTANTS}
_SYNONYMS = {"mtotal": "total_mass", "mchirp": "chirp_mass", "q": "mass_ratio", "m1": "mass1", "m2": "mass2"}
_AS_TYPED = str.maketrans({"^": "**", "\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\u00d7": "*"})
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE, ast.Eq: ast.Eq}
_OPPOSITE: dict[type, type] = {ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt, ast.NotEq: ast.Eq}
_MOST_FACTORS = 8  # of a whole power that is multiplied out
_OPEN_END = 1e-12  # by which a strict bound is moved inward, relative to its size or to one
_EXAMPLE = 'write a condition such as "total_mass < 45 or chi_eff > 0.2"'


class ConditionError(ValueError):
    """A text is not a condition. The message holds the fault and the fix."""


@dataclass(frozen=True, eq=False)
class Condition:
    """A checked condition."""

    tree: ast.expr

    @classmethod
    def parse(cls, text: str, parameters: Iterable[str] = ()) -> Self:
        """Read a condition in any letter case. Besides the usual `NAMES`, it may have some further `parameters`."""
        if len(text) > MOST_CHARACTERS:
            raise ConditionError(f"it has {len(text):,} characters, past the limit of {MOST_CHARACTERS:,}; divide it")
        plain = " ".join(text.lower().translate(_AS_TYPED).split())
        brackets = np.cumsum([(letter == "(") - (letter == ")") for letter in plain])
        try:
            if brackets.max(initial=0) > MOST_NESTING:
                raise RecursionError
            if "#" in plain:  # the parser would drop the rest in silence
                raise SyntaxError("a # begins no comment here")
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain, mode="eval").body
            spelling = {name.lower(): name for name in parameters}
            for node in (node for node in ast.walk(tree) if isinstance(node, ast.Name)):
                node.id = spelling.get(node.id, node.id)
            _check(tree, [*NAMES, *spelling.values()], is_test=True, depth=0)
        except (RecursionError, MemoryError):
            raise ConditionError(f"it is nested past the limit of {MOST_NESTING} levels; divide it") from None
        except ConditionError:
            raise
        except (SyntaxError, ValueError, OverflowError) as error:
            raise ConditionError(f"it cannot be read: {getattr(error, 'msg', error)}; {_EXAMPLE}") from None
        return cls(tree)

    @cached_property
    def names(self) -> set[str]:
        """The quantities that it depends on."""
        return {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)} - RESERVED_WORDS

    def holds(self, quantity: Callable[[str], Array]) -> Array:
        """Tell where it holds, given each name's values. A comparison with what is not a number is false."""
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self._shared, quantity, {}))

    @cached_property
    def _shared(self) -> ast.expr:
        """The tree with one node for all parts that are written alike, so that each is worked out once."""
        return _Sharing().visit(deepcopy(self.tree))

    def negated(self) -> "Condition":
        """Return the condition that holds where this one does not."""
        return Condition(ast.UnaryOp(ast.Not(), self.tree))

    def parts(self) -> list["Condition"]:
        """Split it into the simplest conditions that must all hold."""
        return [Condition(tree) for tree in _conjuncts(self.tree, negated=False)]

    def as_range(self) -> tuple[str, Range] | None:
        """Return a name with a closed range, if the condition only compares that name with a number."""
        tree, negated = self.tree, False
        if isinstance(tree, ast.UnaryOp):
            tree, negated = tree.operand, True
        if not isinstance(tree, ast.Compare) or len(tree.ops) > 1:
            return None
        kind = _OPPOSITE.get(type(tree.ops[0])) if negated else type(tree.ops[0])
        for name, other, sense in (
            (tree.left, tree.comparators[0], kind),
            (tree.comparators[0], tree.left, kind and _MIRRORED.get(kind)),
        ):
            if (
                isinstance(name, ast.Name)
                and name.id in self.names
                and not Condition(other).names
                and sense in _MIRRORED
            ):
                if not np.isfinite(end := float(Condition(other).holds(np.asarray))):
                    return None
                gap = _OPEN_END * max(abs(end), 1) * (sense in (ast.Lt, ast.Gt))
                low, high = end + gap, end - gap
                return name.id, (
                    -inf if sense in (ast.Lt, ast.LtE) else low,
                    inf if sense in (ast.Gt, ast.GtE) else high,
                )
        return None


def _check(node: ast.expr, names: list[str], *, is_test: bool, depth: int) -> None:
    """Refuse a tree unless it is a test, or else a number, built of the parts that are known."""
    if depth > MOST_NESTING:
        raise RecursionError
    gives_test = takes_tests = False
    inner: list[ast.expr] = []
    match node:
        case ast.BoolOp(values=inner):
            gives_test = takes_tests = True
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            gives_test, takes_tests, inner = True, True, [operand]
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
            gives_test, inner = True, [left, *rest]
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _ARITHMETIC:
            inner = [left, right]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
            inner = [operand]
        case ast.Call(func=ast.Name(id=name), args=inner, keywords=[]):
            _check_name(name, [*_OF_ONE, *_OF_SEVERAL], "function")
            if len(inner) != 1 if name in _OF_ONE else len(inner) < 2:
                raise ConditionError(f"{name} takes {'one number' if name in _OF_ONE else 'two numbers or more'}")
        case ast.Name(id=name):
            _check_name(name, [*names, *_CONSTANTS], "name")
        case ast.Constant(value=int() | float() as value):
            float(value)
        case _:
            raise ConditionError(
                f"`{ast.unparse(node)[:60]}` is not allowed; use numbers with decimal points, + - * / **, comparisons, "
                f"and, or, not, and {', '.join([*_OF_ONE, *_OF_SEVERAL])}"
            )
    if gives_test != is_test:
        kind = "a comparison, where a number belongs" if gives_test else "a number, where a comparison belongs"
        raise ConditionError(f"`{ast.unparse(node)[:60]}` is {kind}; {_EXAMPLE}")
    for each in inner:
        _check(each, names, is_test=takes_tests, depth=depth + 1)


def _check_name(name: str, known: list[str], noun: str) -> None:
    if name not in known:
        listed = f"the {noun}s are {', '.join(known)}"
        guess = _SYNONYMS.get(name) or next(iter(difflib.get_close_matches(name, known, n=1, cutoff=0.5)), None)
        raise ConditionError(f"{name} is not a known {noun}; {f'did you mean {guess}?' if guess in known else listed}")


class _Sharing(ast.NodeTransformer):
    def __init__(self) -> None:
        self._seen: dict[str, ast.AST] = {}

    def generic_visit(self, node: ast.AST) -> ast.AST:
        return self._seen.setdefault(ast.dump(node), super().generic_visit(node))


def _evaluate(node: Any, quantity: Callable[[str], Array], known: dict[ast.expr, Any]) -> Any:
    def values(*nodes: ast.expr) -> list[Any]:
        for each in (each for each in nodes if each not in known):
            known[each] = _evaluate(each, quantity, known)
        return [known[each] for each in nodes]

    match node:
        case ast.BoolOp():
            return reduce(np.logical_and if isinstance(node.op, ast.And) else np.logical_or, values(*node.values))
        case ast.UnaryOp():
            return _ARITHMETIC.get(type(node.op), np.logical_not)(*values(node.operand))
        case ast.Compare():
            pairs = zip(node.ops, pairwise(values(node.left, *node.comparators)), strict=True)
            return reduce(np.logical_and, (_COMPARISONS[type(op)](*pair) for op, pair in pairs))
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() as power)) if 0 < power <= _MOST_FACTORS:
            return reduce(np.multiply, values(node.left) * power)  # NumPy's power of a negative number is slow
        case ast.BinOp():
            return _ARITHMETIC[type(node.op)](*values(node.left, node.right))
        case ast.Call(func=ast.Name(id=name)):
            arguments = values(*node.args)
            return _OF_ONE[name](*arguments) if name in _OF_ONE else reduce(_OF_SEVERAL[name], arguments)
        case ast.Name(id=name):
            return _CONSTANTS[name] if name in _CONSTANTS else quantity(name)
    return float(node.value)


def _conjuncts(node: ast.expr, *, negated: bool) -> Iterator[ast.expr]:
    if isinstance(node, ast.UnaryOp):
        yield from _conjuncts(node.operand, negated=not negated)
    elif isinstance(node, ast.BoolOp) and isinstance(node.op, ast.Or if negated else ast.And):
        for value in node.values:
            yield from _conjuncts(value, negated=negated)
    elif isinstance(node, ast.Compare) and not negated:
        for op, (left, right) in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            yield ast.Compare(left, [op], [right])
    else:
        yield ast.UnaryOp(ast.Not(), node) if negated else node
