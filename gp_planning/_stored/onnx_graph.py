"""Writes a formula as an ONNX graph in double precision, for a batch of points."""

import json
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from gp_planning._base.version import __version__
from gp_planning._stored.formula import Formula
from gp_planning._stored.terms import Term, in_order

# The oldest versions that have every operator in double precision, so that most runtimes do too.
_OPERATOR_SET, _IR_VERSION = 13, 7


def as_onnx(formula: Formula) -> bytes:
    """Encode each term as a tensor of shape (points, runs), or (points, 1) for a single value."""
    names: dict[Term, str] = {term: f"t{k}" for k, term in enumerate(in_order(formula.outputs))}
    nodes: list[Any] = []
    constants = [numpy_helper.from_array(np.array([1], dtype=np.int64), "runs")]
    for term, name in names.items():
        operands = [names[operand] for operand in term.operands]
        if term.operation == "constant":
            constants.append(numpy_helper.from_array(term.value.reshape(1, -1), name))
        elif term.operation == "input":
            place = np.array([term.value], dtype=np.int64)
            constants.append(numpy_helper.from_array(place, f"{name}_place"))
            nodes.append(helper.make_node("Gather", ["X", f"{name}_place"], [name], axis=1))
        elif term.operation == "total":
            nodes.append(helper.make_node("ReduceSum", [*operands, "runs"], [name]))
        else:
            nodes.append(helper.make_node(term.operation.capitalize(), operands, [name]))
    nodes.append(
        helper.make_node("Concat", [names[term] for term in formula.outputs], ["y"], axis=1)
    )
    X, y = (
        helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["points", width])
        for name, width in (("X", formula.n_inputs), ("y", len(formula.outputs)))
    )
    model = helper.make_model(
        helper.make_graph(nodes, "emulator", [X], [y], constants),
        opset_imports=[helper.make_opsetid("", _OPERATOR_SET)],
        ir_version=_IR_VERSION,
        producer_name="gp_planning",
        producer_version=__version__,
    )
    helper.set_model_props(model, {key: json.dumps(texts) for key, texts in formula.legend.items()})
    return bytes(model.SerializeToString())
