"""Evaluate a form in mpmath by walking its tree.

No text is printed on the way, so a printer's mistake cannot recur here.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.function import Application
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from symsr._algebra.forms import Expr, Form
from symsr._algebra.functions import call_of, refusal, translation
from symsr._algebra.program import Loop, Program, program
from symsr._runtime import _special

from .multiprecision import Number, mp

# A compiled node: its value, given those of the symbols by their position.
Node: TypeAlias = Callable[[list[Number]], Number]

_FUNCTIONS: dict[str, Callable[..., Number]] = {
    "Abs": abs,
    "conjugate": mp.conj,
    "ceiling": mp.ceil,
    "Max": max,
    "Min": min,
    "Mod": lambda a, b: a - b * mp.floor(a / b),
    "erfcx": lambda z: mp.exp(z * z) * mp.erfc(z),
    "log2": lambda z: mp.log(z, 2),
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "logaddexp2": lambda a, b: mp.log(2**a + 2**b, 2),
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _summed(term: Callable[[Number], Number], low: Number, high: Number) -> Number:
    count = high - low + 1
    if not mp.isint(count):
        return mp.nan
    if count < 0:
        return -_summed(term, high + 1, low - 1)
    return mp.fsum(term(low + k) for k in range(int(count)))


def _integrated(integrand: Callable[[Number], Number], low: Number, high: Number) -> Number:
    """An integral. Over the whole line, the integrand must be made of peaks of about unit width."""
    if (low, high) != (mp.ninf, mp.inf):
        return mp.quad(integrand, [low, high])
    step, reach = mp.mpf(1) / 4, 4
    values = {k: integrand(k * step) for k in range(-reach, reach + 1)}
    size = max(map(abs, values.values()))
    while max(abs(values[k]) for k in (-reach, 1 - reach, reach - 1, reach)) > size * mp.eps:
        reach += 1
        values |= {k: integrand(k * step) for k in (-reach, reach)}
        size = max(size, abs(values[reach]), abs(values[-reach]))
    # The trapezoid rule doubles its digits each time the step is halved.
    total = step * mp.fsum(values.values())
    while True:
        middles = mp.fsum(integrand((k + 0.5) * step) for k in range(-reach, reach))
        total, previous, step, reach = (total + step * middles) / 2, total, step / 2, 2 * reach
        if abs(total - previous) <= size * mp.eps**0.6:
            return total


def _real(value: Number) -> Number:
    if value.imag or mp.isnan(value):
        raise ValueError(f"{mp.nstr(value)} is not a real number")
    return value.real


def _constant(number: Expr) -> Node:
    if number.is_Integer:
        value = mp.convert(number.p)
        return lambda _: value
    if number.is_Rational:
        return lambda _: mp.convert(number.p) / number.q
    at = functools.cache(lambda bits: mp.convert(number._to_mpmath(bits)))
    return (lambda _: mp.nan) if number is sp.nan else lambda _: at(mp.prec)


class _Compiler:
    """Turns expressions into nodes. `watch`, if given, sees and may change every value."""

    def __init__(self, watch: Callable[[Number], Number] | None) -> None:
        self.watch = watch
        self.places: dict[Expr, int] = {}
        self.size = 0

    def declare(self, symbol: Expr) -> int:
        self.places[symbol], self.size = self.size, self.size + 1
        return self.places[symbol]

    def program(self, code: Program) -> Callable[[list[Number]], list[Number]]:
        steps = []
        for symbol, step in code.steps:
            node = self.loop(step) if isinstance(step, Loop) else self.node(step)
            steps.append((self.declare(symbol), node))
        results = [*map(self.node, code.results)]

        def run(values: list[Number]) -> list[Number]:
            for place, node in steps:
                values[place] = node(values)
            return [result(values) for result in results]

        return run

    def loop(self, loop: Loop) -> Node:
        low, high, outer = self.node(loop.low), self.node(loop.high), dict(self.places)
        place = self.declare(loop.variable)
        body, total = self.program(loop.body), _summed if loop.is_sum else _integrated
        self.places = outer

        def run(values: list[Number]) -> Number:
            def term(at: Number) -> Number:
                values[place] = at
                result = body(values)[0]
                return self.watch(result) if self.watch else result

            return total(term, _real(low(values)), _real(high(values)))

        return run

    def node(self, expr: Expr) -> Node:
        if expr.is_Symbol:
            return operator.itemgetter(self.places[expr])
        if isinstance(expr, sp.Rel | BooleanAtom | BooleanFunction):
            return self.condition(expr)
        plain, watch = self.operation(expr), self.watch
        return (lambda values: watch(plain(values))) if watch else plain

    def condition(self, expr: Expr) -> Node:
        if isinstance(expr, BooleanAtom):
            return lambda _: bool(expr)
        if not isinstance(expr, sp.Rel | sp.And | sp.Or | sp.Not):
            return self.condition(expr.to_nnf(simplify=False))
        parts = [*map(self.node, expr.args)]
        if isinstance(expr, sp.Rel):
            compare, (left, right) = _COMPARISONS[expr.rel_op], parts
            if expr.rel_op in ("==", "!="):
                return lambda values: compare(left(values), right(values))
            return lambda values: compare(_real(left(values)), _real(right(values)))
        if isinstance(expr, sp.Not):
            return lambda values: not parts[0](values)
        join = all if isinstance(expr, sp.And) else any
        return lambda values: join(part(values) for part in parts)

    def operation(self, expr: Expr) -> Node:
        if expr.is_Atom and expr.is_number and expr is not sp.zoo:
            return _constant(expr)
        if isinstance(expr, sp.Piecewise):
            cases = [(self.node(value), self.node(when)) for value, when in expr.args]
            return lambda values: next((f(values) for f, when in cases if when(values)), mp.nan)
        if isinstance(expr, sp.UnevaluatedExpr):
            return self.node(expr.args[0])
        if expr.is_Add:
            return self.folded(operator.add, expr.args)
        if expr.is_Mul:
            # Divide last, so that a quotient of whole numbers is exact where it can be.
            factor, rest = expr.as_coeff_Mul(rational=True)
            over = [f.base for f in sp.Mul.make_args(rest) if f.is_Pow and f.exp == -1]
            top = [f for f in sp.Mul.make_args(rest) if not (f.is_Pow and f.exp == -1)]
            if factor.p != 1 or not top:
                top.append(sp.Integer(factor.p))
            if factor.q != 1:
                over.append(sp.Integer(factor.q))
            product = self.folded(operator.mul, top)
            if not over:
                return product
            divisor = self.folded(operator.mul, over)
            return lambda values: product(values) / divisor(values)
        if expr.is_Pow:
            return self.folded(operator.pow, expr.args)
        if isinstance(expr, Application):
            return self.function(expr)
        raise refusal(type(expr).__name__)

    def folded(self, combine: Callable[[Number, Number], Number], parts: Sequence[Expr]) -> Node:
        first, *rest = map(self.node, parts)

        def run(values: list[Number]) -> Number:
            total = first(values)
            for part in rest:
                total = combine(total, part(values))
            return total

        return run

    def function(self, expr: Expr) -> Node:
        name, arguments = call_of(expr)
        known = translation(name)
        function = _FUNCTIONS.get(name) or _special.exact(mp, name)
        if function is None:
            assert known.definition is not None
            held = [sp.Dummy() for _ in arguments]
            function = compile_form(Form(sp.sympify(known.definition(*held))), held, self.watch)
        parts = [*map(self.node, arguments)]
        if known.real_only:
            return lambda values: function(*(_real(part(values)) for part in parts))
        return lambda values: function(*(part(values) for part in parts))


def compile_form(
    form: Form, arguments: Sequence[Expr], watch: Callable[[Number], Number] | None = None
) -> Callable[..., Any]:
    """An mpmath function of the form, at the precision in force when it is called.

    It returns a number, or a matrix's entries as a tuple. `watch` is called on the result
    of every operation, and returns the value to go on with.
    """
    # Sharing subexpressions would move work out of a branch that must not run. A watched run
    # checks the kernels, which do share them, so it must not repeat that step.
    branches = any(e.has(sp.Piecewise) for e in (form.value, *form.where.values()))
    compiler = _Compiler(watch)
    for symbol in arguments:
        compiler.declare(symbol)
    run = compiler.program(program(form.pruned(), share=not (branches or watch)))
    unset, many = [None] * (compiler.size - len(arguments)), bool(form.shape)

    def evaluate(*given: Number) -> Any:
        results = run([*map(mp.convert, given), *unset])
        return tuple(results) if many else results[0]

    return evaluate
