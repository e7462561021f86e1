"""The cost model: how long things take, in seconds of one core.

Plans rest on these numbers and never on a clock, so that a seed repeats. A wrong one makes a run slow, and never
wrong. They are rough: rounded from timings and profiles on the machine of docs/performance.md, or estimated from
similar work. `python -m bench costs` times draws and set-ups beside their predictions.
Each name ends in what it is charged for.
"""

from typing import Any

import numpy as np

# Starting
JAX_START = 2.0  # Importing JAX.
SCIPY_START = 0.15  # Importing a part of SciPy.
COMPILATION = 1.5  # Of the programs that a new proposal needs.

# Drawing on a device
CONDITIONED_DRAWS = 1e5  # That a run with an envelope is taken to make.
DRAW_LANE = 1e-7
DISCRETE_DRAW_NODE = 1e-8
GAUSSIAN_DRAW_NODE = 1e-7
TILTED_DRAW_CELL = 2e-8  # For each of an envelope's `cells`.

# Kernels. A "square" is one of the nodes times the nodes.
KERNEL_SQUARE = 5e-10  # In float32.
KERNEL_SLOWDOWN = {"float32": 1, "float64": 3, "int32": 5}  # By the type of the places. Integers look up a matrix.
LISTED_PAIRS_SETUP_ENTRY = 1e-5
NEAR_PAIRS_NODE = 1e-7
LISTED_LINKS_SETUP_ENTRY, FLOOD_STEP_ENTRY = 2e-5, 3e-10  # A flood takes about as many steps as the nodes' square root.

# Drawing and solving on the host
HOST_START = 0.0
HOST_DRAW_NODE, HOST_NOISE_NODE_AXIS, HOST_SPHERE_NODE = 1e-8, 1e-8, 1e-8
SOLVER_NODE = {"tree": 5e-7, "search": 6e-8, "sweep": 1.5e-7}  # By a solver's `effort`.
SOLVER_NODE_ROOT = {"assignment": 6e-8, "blossom": 2e-7, "gadget": 1.5e-6}  # Times the nodes' square root.
SOLVER_SQUARE, SOLVER_SQUARE_AXIS = 1e-9, 5e-10  # Where it visits all pairs, in a space that cannot be searched.
SOLVER_VECTOR_SQUARE, SOLVER_VECTOR_NODE = 3e-10, 1e-8  # Where it does so in vector registers, since the nodes are few.
SOLVER_PAIR = 1e-6  # For each pair that it must keep, after the first.
CHANGES_SQUARE, CHANGES_NODE = 2.5e-9, 2e-7  # For what every node changes in a tree, and for weighing that.
LINKS_SETUP_LINK = 4e-7

# Limits on the draws
LIMITS_START = 2e-3
LIMITS_NEIGHBOR = 4e-7  # For each listed neighbour of each node.

# The plain reference
REFERENCE_NODE, REFERENCE_SQUARE = 2e-5, 1e-7
REFERENCE_MATCHING_SQUARE = 1e-5

# Enumeration
VISIT_NODE = 1e-8

# Building an envelope. A "pair" is one of the entries times the entries.
CORE_ENTRY = 2e-5
PAIRS_PAIR = 2e-8
COLLISIONS_PAIR = 1e-7
LONELY_ENTRY = 1e-4
SPLITS_NODE = 1e-4
SEARCHED_PAIRS_ENTRY = 2e-5  # Where a k-d tree finds the pairs.
NEIGHBORS_PAIR = 2e-7  # For each rank of neighbour.
PARITY_PAIR = 5e-8
HIERARCHY_PAIR = 1e-7
PERMANENT_CELL = 1e-8  # For each entry and subset of the nodes, where those are few.
PERMANENT_BOUND_SITE_PAIR = 2e-5

# The closed form of Gaussian pairs
GAP_PAIR_AXIS = 5e-7
SERIES_TERM, SERIES_PAIR_TERM_AXIS = 3e-5, 1.5e-8

# The closed form of the neighbour graph
CLOSED_FORM_PAIR = 4e-7
CLOSED_FORM_PARTNER = 3e-8  # For each pair, and each entry that may be an entry's mutual neighbour.
LISTED_NEIGHBOR, LISTED_NEIGHBOR_SQUARE = 5e-7, 2e-8  # For each node, where lists of neighbours serve.

# A GPU. These are estimates, since none was timed.
GPU_SPEEDUP = 100  # Of a full block, over one core.
GPU_BYTES = 1 << 32  # For one block's arrays.
GPU_SHORTCUT_NODES = 1024  # Below this many, a shortcut's waits for the host cost more than it saves.

# How work is cut up
JOB = 0.05  # What one job should take.
SHORTEST_JOB = 4e-3  # Below this, a round is not split further for the sake of other cores.
SEARCH = 0.7  # For a draw that is not 0, before a relative tolerance is given up.
QUICK = 0.3  # Work that is not worth avoiding.
HOST_LANES, HOST_CELLS = 8192, 1 << 19  # The most realizations in a piece, and the most numbers in those of a job.


def lanes_within(room: Any, least: int, most: int) -> Any:
    """Return the largest power of two that fits, for each of an array."""
    return np.exp2(np.floor(np.log2(np.clip(room, least, most)))).astype(np.int64)
