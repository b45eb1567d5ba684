"""The fixed random hidden layer of extreme support vector regression (ESVR).

Each node maps a row of inputs `x` to `g(x·a + b)`, where the weights `a` and the bias `b` are drawn
once and never trained, and the activation `g` is the sine or the logistic sigmoid. Only the linear
model on top of the nodes is fitted.

A *layer* is an array of shape `(inputs + 1, nodes)`: a row of weights for each input, and then a
row of biases.

The source is Jiang et al. (2016), "Short-Term Load Forecasting via Integrated Incremental Extreme
Support Vector Regression Approach".
"""

from math import factorial, pi

import numpy as np

from stream.core.compiled import Array, compiled, inlined

# The Taylor series of sin(π·u) / u in u², from its highest power down. For |u| ≤ ½, the first term
# that is left out is below 10⁻¹⁵.
_SINE_COEFFICIENTS = tuple(
    (-1) ** power * pi ** (2 * power + 1) / factorial(2 * power + 1) for power in range(9, -1, -1)
)


def random_layer(inputs: int, nodes: int, seed: int, gain: float = 1.0) -> Array:
    """Draw a layer with weights from `N(0, gain²/inputs)` and biases from `U(−π, π)`."""
    # Stored models fit only the layer that they were trained on, so a seed must give the same
    # numbers for ever. NumPy guarantees that for its legacy generator alone.
    random = np.random.RandomState(seed)
    weights = random.normal(0.0, gain / np.sqrt(max(inputs, 1)), (inputs, nodes))
    biases = random.uniform(-np.pi, np.pi, nodes)
    return np.vstack([weights, biases])


@inlined
def fast_sine(radians: float) -> float:
    """Return the sine, to within rounding, by arithmetic that the compiler can vectorise.

    The C library's sine takes one value at a time, and is about ten times as slow in a loop.
    """
    half_turns = radians * (1.0 / pi)
    half_turns -= 2.0 * np.rint(0.5 * half_turns)  # From −1 to 1.
    if abs(half_turns) > 0.5:
        half_turns = np.copysign(1.0, half_turns) - half_turns
    square = half_turns * half_turns
    series = 0.0
    for i in range(len(_SINE_COEFFICIENTS)):
        series = series * square + _SINE_COEFFICIENTS[i]
    return float(half_turns * series)


@inlined
def add_weighted_inputs(weights: Array, inputs: Array, out: Array) -> None:
    """Add `inputs[i]·weights[i, node]` to `out[node]`, for each row `i` of `weights`."""
    node_count = weights.shape[1]
    grouped_count = len(weights) - len(weights) % 4
    for i in range(0, grouped_count, 4):  # Four at a time, since storing the sums takes longest.
        values = (inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3])
        rows = weights[i:]
        for node in range(node_count):
            first_pair = values[0] * rows[0, node] + values[1] * rows[1, node]
            out[node] += first_pair + values[2] * rows[2, node] + values[3] * rows[3, node]
    for i in range(grouped_count, len(weights)):
        value = inputs[i]
        row = weights[i]
        for node in range(node_count):
            out[node] += value * row[node]


@inlined
def write_preactivations(layer: Array, inputs: Array, out: Array) -> None:
    """Write each node's `x·a + b` to the start of `out`.

    `inputs` is one row `x`. If it has more values than the layer has inputs, the rest are ignored.
    """
    biases = layer[-1]
    for node in range(len(biases)):
        out[node] = biases[node]
    add_weighted_inputs(layer[:-1], inputs, out)


@inlined
def apply_activation(values: Array, sine: bool) -> None:
    """Replace each pre-activation with its sine, or with its logistic sigmoid if not `sine`."""
    if sine:
        for node in range(len(values)):
            values[node] = fast_sine(values[node])
    else:
        for node in range(len(values)):
            # This equals 1 / (1 + exp(−z)), but cannot overflow.
            values[node] = 0.5 + 0.5 * np.tanh(0.5 * values[node])


@compiled
def design_matrix(layer: Array, rows: Array, sine: bool, direct_columns: Array) -> Array:
    """Build the design matrix `H = [g(X·A + b), D]` of the linear model on top of a layer.

    Parameters
    ----------
    layer : ndarray of shape (inputs + 1, nodes)
        The weights `A` and the biases `b`.
    rows : ndarray of shape (rows, inputs or more)
        The inputs `X`. Surplus columns are ignored.
    sine : bool
        Whether the activation `g` is the sine. If not, it is the logistic sigmoid.
    direct_columns : ndarray of shape (rows, columns)
        Columns `D` that bypass the layer, such as a constant.

    Returns
    -------
    ndarray of shape (rows, nodes + columns)
    """
    node_count = layer.shape[1]
    design = np.empty((len(rows), node_count + direct_columns.shape[1]))
    for i in range(len(rows)):
        write_preactivations(layer, rows[i], design[i])
        apply_activation(design[i][:node_count], sine)
        for j in range(direct_columns.shape[1]):
            design[i, node_count + j] = direct_columns[i, j]
    return design
