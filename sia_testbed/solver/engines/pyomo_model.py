"""Pyomo models: the paper's own, and any `Program`."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression
from pyomo.repn.plugins.lp_writer import LPWriter

from ...errors import BadInput, quoted
from ...model.problem import Problem
from .program import Program


def textbook(problem: Problem) -> Any:
    """Equations (1) to (5), with one big-M row for each interface and service."""
    interfaces, services, kinds = (range(size) for size in problem.shape)
    b, d = problem.capacity.approx.tolist(), problem.demand.tolist()
    c, f = problem.unit_cost.approx.tolist(), problem.activation.approx.tolist()
    usage = problem.usage.approx.tolist()  # the paper's 1 + a

    def capacity(model: Any, i: int, k: int) -> Any:
        terms = [(t, problem.terms[t][0]) for t in problem.terms_of(k)]
        taken = [usage[i][j][t] * model.x[i, j, n] for j in services for t, n in terms]
        limited = any(usage[i][j][t] for j in services for t, _ in terms)
        return sum(taken) <= b[i][k] if limited else pyo.Constraint.Skip

    model = pyo.ConcreteModel("SIA")
    model.x = pyo.Var(interfaces, services, kinds, domain=pyo.NonNegativeIntegers)  # (4)
    model.act = pyo.Var(interfaces, services, domain=pyo.Binary)
    for place in np.argwhere(problem.allowed[:, :, None] & ~problem.permitted).tolist():
        model.x[tuple(place)].setub(0)
    model.cost = pyo.Objective(  # (1)
        expr=sum(c[i][j][k] * model.x[i, j, k] for i, j, k in model.x)
        + sum(f[i][j] * model.act[i, j] for i, j in model.act)
    )
    model.demand = pyo.Constraint(  # (2)
        services, kinds, rule=lambda m, j, k: sum(m.x[i, j, k] for i in interfaces) == d[j][k]
    )
    model.capacity = pyo.Constraint(interfaces, range(len(problem.resources)), rule=capacity)  # (3)
    model.activation = pyo.Constraint(  # (5); minimising supplies its "only if"
        interfaces,
        services,
        rule=lambda m, i, j: (
            sum(m.x[i, j, k] for k in kinds) <= sum(d[j]) * int(problem.allowed[i, j]) * m.act[i, j]
        ),
    )
    model.single = pyo.Constraint(
        np.flatnonzero(problem.single).tolist(),
        rule=lambda m, j: sum(m.act[i, j] for i in interfaces) <= 1,
    )
    return model


def from_program(program: Program) -> Any:
    integer, upper = program.integer.tolist(), program.upper.tolist()
    model = pyo.ConcreteModel("SIA")
    model.x = pyo.Var(
        range(len(upper)),
        domain=lambda _, n: pyo.Integers if integer[n] else pyo.Reals,
        bounds=lambda _, n: (0, upper[n] if upper[n] < np.inf else None),
    )
    x = list(model.x.values())
    model.cost = pyo.Objective(
        expr=LinearExpression(
            constant=program.offset, linear_coefs=program.cost.tolist(), linear_vars=x
        )
    )
    model.rows = pyo.ConstraintList()
    starts, columns, values = (part.tolist() for part in program.by_row())
    for row, (low, high) in enumerate(
        zip(program.low.tolist(), program.high.tolist(), strict=True)
    ):
        span = slice(starts[row], starts[row + 1])
        if columns[span]:
            body = LinearExpression(
                linear_coefs=values[span], linear_vars=[x[n] for n in columns[span]]
            )
            model.rows.add(body == high if low == high else (low, body, high))
    return model


def write_lp(model: Any, path: Path) -> dict[str, Any]:
    """Write an LP file; returns the model's variables by their names in it."""
    with path.open("w") as file:
        symbols = LPWriter().write(model, file).symbol_map.bySymbol
    return {name: part for name, part in symbols.items() if part.parent_component() is model.x}


def exported(problem: Problem, suffix: str) -> str:
    """The paper's formulation, as the text of an LP or MPS file."""
    if suffix.lower() not in (".lp", ".mps"):
        raise BadInput(f"cannot export to {quoted(suffix)}; end the name in .lp or .mps")
    import pyomo.environ  # noqa: F401  (registers the writers, and is slow)

    options = {"symbolic_solver_labels": True}
    if suffix.lower() == ".mps":
        options["skip_objective_sense"] = True  # CBC cannot read that section
    with tempfile.TemporaryDirectory(prefix="sia-testbed-") as folder:
        path = Path(folder, f"model{suffix.lower()}")
        textbook(problem).write(str(path), io_options=options)
        return path.read_text()
