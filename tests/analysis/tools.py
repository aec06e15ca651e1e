from fxdsp.analysis.bounds.limits import traced
from fxdsp.analysis.bounds.proof import ranges_of
from fxdsp.graph.design import Design


def proved_ranges(algorithm, policy, limits=None, *, complex_inputs=(), initial=None, widen=None):
    """What a proposal or a search would be given, for the arguments of `fx.bounds`."""
    graph, ends = traced(algorithm, limits, complex_inputs)
    return ranges_of(Design(graph, policy), ends, initial, widen)
