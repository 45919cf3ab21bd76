"""The expressions of other tools: guards of data nets, and Prosimos's Python-like formulas."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from langsim.diagnostics import Diagnostic
from langsim.formats.quantities import number, shown
from langsim.model.expressions import Binary, Call, Expr, Literal, Name, Unary, call
from langsim.model.node import children, walk
from langsim.model.process import DataKind

DEEPEST_GUARD = 90
LONGEST_CHAIN = 500
LONGEST_GUARD = 100_000

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>(?:[^\W\d]|\$)[\w$:.]*'?)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<sign>&&|\|\||[=!<>]=|\*\*|//|[-+*/%<>=!(),])
    |(?P<other>\S)""",
    re.X | re.S,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_SPELLINGS = {"&&": "and", "||": "or", "=": "==", "**": "^"}
_NOT, _COMPARE, _SIGN = 3, 4, 7
_STRENGTH = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "//": 6, "%": 6, "^": 8}
_STRENGTH |= dict.fromkeys(COMPARISONS, _COMPARE)
_FUNCTIONS = {name: name for name in ("abs", "ceil", "exp", "floor", "log10", "max", "min", "sqrt")}
_FUNCTIONS |= {"log": "ln", "fabs": "abs", "round": "round"}


Functions = Mapping[str, Callable[[Sequence[Expr]], Expr]]


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse_guard(text: str, functions: Functions | None = None) -> Expr:
    """A guard or formula as an expression. `x'`, the value being written, is read as `x`.

    `functions` build the expressions for further functions, from their arguments.
    """
    if len(text) > LONGEST_GUARD:
        raise Diagnostic(f"a guard is longer than the limit of {LONGEST_GUARD:,} characters")
    parser = _Parser(text, functions or {})
    guard = parser.expression(0, 0)
    parser.expect("end", "an operator")
    # A chain of comparisons repeats its middle, so a short text can stand for a huge guard.
    pending: list[tuple[Expr, int]] = [(guard, 0)]
    for node, depth in pending:
        if depth > LONGEST_CHAIN:
            raise Diagnostic(f"a guard chains more operators than the limit of {LONGEST_CHAIN}")
        pending += [(child, depth + 1) for child in children(node) if isinstance(child, Expr)]
        if len(pending) > LONGEST_GUARD:
            raise Diagnostic(f"a guard has more terms than the limit of {LONGEST_GUARD:,}")
    return guard


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup or "", match[0]
        if kind == "sign" or word in ("and", "or", "not"):
            kind = _SPELLINGS.get(word, word)
        yield _Token(kind, word, match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    def __init__(self, text: str, functions: Functions) -> None:
        self.text = text
        self.functions = functions
        self.tokens = _tokens(text)
        self.next = next(self.tokens)

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def expect(self, kind: str, wanted: str) -> None:
        if self.next.kind != kind:
            raise self.unexpected(self.next, wanted)
        self.take()

    def unexpected(self, token: _Token, wanted: str) -> Diagnostic:
        found = shown(token.text) if token.text else "its end"
        where = f"at character {token.column} of {shown(self.text)}"
        return Diagnostic(f"expected {wanted} {where}, but found {found}")

    def expression(self, weakest: int, depth: int) -> Expr:
        if depth > DEEPEST_GUARD:
            raise Diagnostic(f"a guard is nested deeper than the limit of {DEEPEST_GUARD} levels")
        left = self.operand(depth + 1)
        compared: Expr | None = None
        while (strength := _STRENGTH.get(self.next.kind, 0)) > weakest:
            op = self.take().kind
            right = self.expression(_SIGN - 1 if op == "^" else strength, depth + 1)
            if strength == _COMPARE and compared is not None:
                left = Binary("and", left, Binary(op, compared, right))
            elif op == "//":
                left = call("floor", Binary("/", left, right))
            else:
                left = Binary(op, left, right)
            compared = right if strength == _COMPARE else None
        return left

    def operand(self, depth: int) -> Expr:
        token = self.take()
        match token.kind:
            case "number":
                return Literal(number(token.text, "a number in a guard"))
            case "text":
                return Literal(re.sub(r"\\(.)", r"\1", token.text[1:-1], flags=re.S))
            case "name":
                return self.call(token, depth) if self.next.kind == "(" else _named(token.text)
            case "(":
                inner = self.expression(0, depth)
                self.expect(")", '")"')
                return inner
            case "!" | "not":
                return Unary("not", self.expression(_SIGN if token.kind == "!" else _NOT, depth))
            case "+":
                return self.expression(_SIGN, depth)
            case "-":
                return _negated(self.expression(_SIGN, depth))
        raise self.unexpected(token, "a value")

    def call(self, token: _Token, depth: int) -> Expr:
        name = token.text.removeprefix("math.").removeprefix("np.")
        if name not in _FUNCTIONS and name not in self.functions:
            raise Diagnostic(f"{shown(self.text)} calls the unknown function {shown(name)}")
        arguments: list[Expr] = []
        while not arguments or self.next.kind == ",":
            self.take()
            arguments.append(self.expression(0, depth))
        self.expect(")", '")"')
        if name in self.functions:
            return self.functions[name](arguments)
        return call(_FUNCTIONS[name], *arguments)


def _named(word: str) -> Expr:
    if word.lower() in ("true", "false"):
        return Literal(word.lower() == "true")
    return Name(word.removesuffix("'"))


def _negated(operand: Expr) -> Expr:
    if isinstance(operand, Literal) and isinstance(operand.value, int | float):
        return Literal(-operand.value)
    return Unary("-", operand)


def variables(guards: Iterable[Expr]) -> dict[str, DataKind]:
    """The names that guards read, each with the kind that its use implies."""
    kinds: dict[str, DataKind] = {}
    for guard in guards:
        nodes = list(walk(guard))
        functions = {id(node.callee) for node in nodes if isinstance(node, Call)}
        for node in nodes:
            if isinstance(node, Name) and id(node) not in functions:
                kinds.setdefault(node.name, "number")
        uses = [use for node in nodes if isinstance(node, Expr) for use in _uses(node)]
        kinds |= {e.name: kind for e, kind in [(guard, "bool"), *uses] if isinstance(e, Name)}
    return kinds


def _uses(node: Expr) -> list[tuple[Expr, DataKind]]:
    match node:
        case Unary("not", operand):
            return [(operand, "bool")]
        case Binary("and" | "or", left, right):
            return [(left, "bool"), (right, "bool")]
        case Binary(_, Literal(str()), other) | Binary(_, other, Literal(str())):
            return [(other, "text")]
        case Binary(_, Literal(bool()), other) | Binary(_, other, Literal(bool())):
            return [(other, "bool")]
    return []
