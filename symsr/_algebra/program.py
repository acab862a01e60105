"""Turn a form into a straight list of assignments, for any target language."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from .forms import Expr, Form


@dataclass(frozen=True)
class Program:
    """Assignments in an order in which they can run, and the entries of the result."""

    steps: list[tuple[Expr, "Expr | Loop"]]
    results: list[Expr]

    def operations(self) -> int:
        """Arithmetic operations and function calls, with a loop's body counted once."""
        parts = [*(step for _, step in self.steps), *self.results]
        return sum(
            p.body.operations() if isinstance(p, Loop) else int(sp.count_ops(p)) for p in parts
        )

    def symbols(self) -> Iterator[Expr]:
        """Everything that the program itself gives a name to."""
        for symbol, step in self.steps:
            yield symbol
            if isinstance(step, Loop):
                yield from (step.term, step.variable, *step.body.symbols())


@dataclass(frozen=True)
class Loop:
    """A sum or an integral of `body` over `variable`; `term` names the body as a function."""

    is_sum: bool
    term: Expr
    variable: Expr
    low: Expr
    high: Expr
    body: Program


def program(form: Form, *, share: bool = True, first: Sequence[Expr] = ()) -> Program:
    """Order the form's steps; with `share`, compute repeated parts once.

    The steps in `first` run at the start, whether or not the result needs them.
    """
    taken = {
        s.name
        for e in (*form.entries, *form.where, *form.where.values())
        for s in e.atoms(sp.Symbol)
    }
    names = (sp.Symbol(f"t{k}") for k in itertools.count() if f"t{k}" not in taken)
    return _program(dict(form.where), form.entries, names, share, first)


def _program(
    where: dict[Expr, Expr],
    results: list[Expr],
    names: Iterator[Expr],
    share: bool,
    first: Sequence[Expr] = (),
) -> Program:
    # Loops are set aside first: cse would pull their variable out of its scope.
    loops: dict[Expr, Expr] = {}

    def lift(expression: Expr) -> Expr:
        walk = sp.preorder_traversal(expression)
        for node in walk:
            if isinstance(node, sp.Sum | sp.Integral):
                walk.skip()
                if node not in loops:
                    loops[node] = next(names)
        return expression.xreplace(loops)

    lifted = [lift(e) for e in (*where.values(), *results)]
    shared, reduced = sp.cse(lifted, symbols=names) if share else ([], lifted)
    table = dict(shared) | dict(zip(where, reduced, strict=False))
    table |= {symbol: loop for loop, symbol in loops.items()}
    steps: dict[Expr, Expr | Loop] = {}

    def visit(expression: Expr) -> None:
        for symbol in sorted(expression.free_symbols & table.keys(), key=str):
            if symbol not in steps:
                visit(table[symbol])
                step = table[symbol]
                steps[symbol] = _loop(symbol, step, names, share) if step in loops else step

    final = reduced[len(where) :]
    for entry in (*first, *final):
        visit(entry)
    return Program(list(steps.items()), final)


def _loop(symbol: Expr, node: Expr, names: Iterator[Expr], share: bool) -> Loop:
    *inner, limits = node.limits
    if len(limits) != 3:
        raise ValueError(f"cannot evaluate {node}: it has no limits")
    body = node.func(node.function, *inner) if inner else node.function
    variable, low, high = limits
    term, code = sp.Dummy(f"{symbol.name}_term"), _program({}, [body], names, share)
    return Loop(isinstance(node, sp.Sum), term, variable, low, high, code)
