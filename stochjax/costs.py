"""The cost model: how long things take, in seconds of one core.

Plans rest on these numbers and never on a clock, so that a seed repeats. A wrong one makes a run slow, and never
wrong. They are rough: rounded from timings and profiles on the machine of docs/performance.md, or estimated from
similar work. `python -m bench costs` times draws and set-ups beside their predictions.
Each name ends in what it is charged for.
"""

# Starting
JAX_START = 2.0  # Importing JAX.
COMPILATION = 1.5  # Of the programs that a new proposal needs.
SCIPY_START = 0.5
HELPER_START = 0.5  # A process for a solver that holds Python's lock.

# Drawing on a device
DRAW_LANE = 1e-7
DISCRETE_DRAW_NODE = 1e-8
GAUSSIAN_DRAW_NODE = 1e-7
TILTED_DRAW_CELL = 2e-8  # For each of an envelope's `cells`.

# Kernels. A "square" is one of the nodes times the nodes.
KERNEL_SQUARE = 5e-10  # In float32.
KERNEL_SLOWDOWN = {"float32": 1, "float64": 3, "int32": 5}  # By the type of the places. Integers look up a matrix.
NEIGHBOR_GRAPH_SLOWDOWN = 8
SPARSE_TREE_NODE, SPARSE_TREE_SETUP_NODE = 3e-7, 9e-4
LISTED_PAIRS_SETUP_ENTRY = 1e-5
NEAR_PAIRS_NODE = 1e-7
LISTED_LINKS_SETUP_ENTRY, FLOOD_STEP_ENTRY = 2e-5, 3e-10  # A flood takes about as many steps as the nodes' square root.
HOST_WORTHY = (
    4e-4  # A kernel that is quicker than this is always compiled. The host could not keep up in a long-lived process.
)

# Drawing and searching on the host
HOST_DRAW_NODE, HOST_NOISE_NODE_AXIS, HOST_SPHERE_NODE = 2e-8, 2e-8, 8e-8
SEARCH_LANE = 2e-4
SEARCH_TREE_NODE = 6e-6
SEARCH_CLOSEST_NODE = 5e-8
SEARCH_DIAMETER_NODE = 5e-7
SEARCH_LONELY_NODE = 5e-7
SEARCH_NEIGHBORS_NODE = 2e-6
HOST_SQUARE, HOST_SQUARE_AXIS = 1e-8, 5e-10  # Where no search applies.
LINKS_LINK, LINKS_SETUP_LINK = 4e-8, 4e-7
LONG_EDGES_NODE, LONG_EDGES_SETUP_NODE = 6e-8, 1e-4

# Limits on the draws
LIMITS_START = 2e-3
LIMITS_NEIGHBOR = 4e-7  # For each listed neighbour of each node.

# Solvers on the host
ASSIGNMENT_LANE, ASSIGNMENT_SQUARE = 3e-6, 4e-8
TWO_FACTOR_SQUARE = 8e-6
LISTED_MATCHING_SQUARE = 2e-8  # Up to 10 nodes, where all solutions are tried.
PERFECT_MATCHING_SQUARE = 3e-7
MATCHING_PAIR, MATCHING_PAIR_SQUARE = 3e-5, 1e-8  # For each of the k pairs.

# The plain reference
REFERENCE_NODE, REFERENCE_SQUARE = 2e-5, 1e-7
REFERENCE_SOLVER_SLOWDOWN = 10  # Of a plain matching or cover, against its tuned solver.

# Enumeration
VISIT_LANE, VISIT_NODE = 3e-7, 4e-8
VISIT_HOST_SQUARE = 2e-8
VISIT_SLOWDOWN = 4  # Of a kernel that decides ties exactly.

# Building an envelope. A "pair" is one of the entries times the entries.
CORE_ENTRY = 2e-5
PAIRS_PAIR = 2e-8
COLLISIONS_PAIR = 1e-7
LONELY_ENTRY = 1e-4
SEARCHED_PAIRS_ENTRY = 2e-5  # Where a k-d tree finds the pairs.
NEIGHBORS_PAIR = 2e-7  # For each rank of neighbour.
PARITY_PAIR = 5e-8
HIERARCHY_PAIR = 1e-7
PERMANENT_CELL = 1e-8  # For each entry and subset of the nodes, where those are few.
PERMANENT_BOUND_SITE_PAIR = 2e-5

# The closed form of the neighbour graph
CLOSED_FORM_PAIR = 4e-7
CLOSED_FORM_PARTNER = 3e-8  # For each pair, and each entry that may be an entry's mutual neighbour.

# A GPU. These are estimates, since none was timed.
GPU_SPEEDUP = 100  # Of a full block, over one core.
GPU_BYTES = 1 << 32  # For one block's arrays.
GPU_SHORTCUT_NODES = 1024  # Below this many, a shortcut's waits for the host cost more than it saves.

# How work is cut up
JOB = 0.05  # What one job should take.
SHORTEST_JOB = 2e-3  # Below this, a round is not split further for the sake of other cores.
QUICK = 0.3  # Work that is not worth avoiding.


def reference(nodes: float) -> float:
    return REFERENCE_NODE * (nodes + 1) + REFERENCE_SQUARE * nodes**2
