"""The sizes beyond which input is refused. docs/limits.md lists them. Each is far above any published file's."""

from typing import Literal, get_args

Order = Literal[1, 2]  # of approximation
ORDERS: tuple[int, ...] = get_args(Order)

MODEL_BYTES = 4_000_000  # of a model file, and of its text once the macros are expanded
MACRO_STEPS = 1_000_000  # lines written, and operations and elements evaluated
INCLUDES = 200
NESTING = 50  # of macro directives and includes, and of MATLAB's control flow
STATEMENTS = 100_000
STATEMENT_LENGTH = 200_000  # characters in one of Dynare's statements, without spaces
VARIABLES = 3_000  # with the auxiliary ones
SHOCKS = 500  # and as many observables
PARAMETERS = 10_000
SECOND_ORDER_ENTRIES = 100_000_000  # variables x (states + shocks)^2
MATLAB_STEPS = 100_000  # operations within loops
MATLAB_ELEMENTS = 20_000_000  # read and made, in all
DATA_BYTES = 50_000_000  # before and after decompression
DATA_CELLS = 5_000_000
COUNT = 2**63 - 1  # of iterations
NODE_BYTES = 4_000_000_000_000  # the memory of a cluster's node, which the check cannot see
