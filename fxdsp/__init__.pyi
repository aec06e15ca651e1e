# The public names. Type checkers and editors read this file, and so does lazy_loader at run time.
from . import algorithms as algorithms
from . import metrics as metrics
from . import reporting as reporting
from . import scenarios as scenarios
from . import theory as theory
from .analysis.bounds import bounds as bounds
from .analysis.diagnosis.diagnose import diagnose as diagnose
from .analysis.limit_cycles import limit_cycles as limit_cycles
from .analysis.propose import propose as propose
from .analysis.ranges import ranges as ranges
from .analysis.stability.budget import noise_budget as noise_budget
from .analysis.stability.stability import stability as stability
from .comparison.compare import compare as compare
from .costs.cost import cost as cost
from .errors import FxdspError as FxdspError
from .errors import FxdspWarning as FxdspWarning
from .export.bundle import vectors as vectors
from .export.fpga import place_and_route as place_and_route
from .files.signals import read as read
from .graph.algorithm import Algorithm as Algorithm
from .graph.algorithm import FrameAlgorithm as FrameAlgorithm
from .graph.datapath import Datapath as Datapath
from .graph.values import Value as Value
from .numeric.quantizer import to_raw as to_raw
from .policy.policy import FLOAT64 as FLOAT64
from .policy.policy import Policy as Policy
from .reporting.plot import plot as plot
from .search.optimize import optimize as optimize
from .search.sensitivity import sensitivity as sensitivity
from .search.stress import stress as stress
from .simulation.run import Run as Run
from .simulation.simulate import simulate as simulate
from .sweeps.replay import replay as replay
from .sweeps.sweep import sweep as sweep

__version__: str
