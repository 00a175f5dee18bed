"""The tuning constants for large models, with their units and reasons. Units are as in `tuning`."""

# Which models are large
LARGE = 40  # variables: above this, a dense Hessian has more entries than a run gives pairs to fit
NARROW = 60  # entries: a row with more, or with over a third of the variables, is treated as dense
CROWDED = 10  # times the root of a matrix's size: a row with more entries would fill its factors

# The most that each path takes
MOST_VARIABLES = 100_000  # a front then takes a minute of algebra and 1 GB, with few constraints
MOST_ENTRIES = 250_000_000  # of the total Jacobian: 2 GB, of which a gradient needs two or three copies
MOST_DENSE = (2_000, 10_000)  # variables and constraints: one step of SLSQP then takes many seconds
MOST_FOR_SLSQP = (300, 1_000)  # the same, up to which its hundreds of steps take seconds in all

# Curvature
ELEMENT_PAIRS = 16  # Jacobians in the fit of one narrow row, which has about half as many variables that bend
OWN_DIAGONALS = 8  # dense rows that get a diagonal each; those that pull less share one
SLOPE_NOISE = 1e-6  # x²: pairs nearer than its root show rounding and differencing as much as curvature
CONSTANT = 1e-9  # of a row's largest entry: an entry that changes less is that of a linear term
# (share of the way to absolute curvature, stiffness across held rows), tried in turn until one is convex
CONVEXIFIERS = ((0.0, 0.0), (0.0, 1.0), (0.03, 10.0), (0.15, 10.0), (0.4, 10.0))
EQUALITY_STIFFNESS = 1e8  # times the mean curvature: all but rigid, and leaves half the digits for the rest

# Quadratic programs, with rows of length one and a mean curvature of one
SOFTNESS = 1e-12  # lets rows that repeat others be factored; refinement takes its effect out again
REFINEMENTS = 4  # of a linear solve, each of which gains several digits
ROW_TOLERANCE = 1e-10  # x: the violation of a linearised row that counts as none
SWAPS = 10  # of an active set, which cost about as much as half an interior-point solve
INTERIOR_STEPS = 60  # three times what a feasible program takes

# Steps
LINEAR_WEIGHT = 1e-3  # of the usual variable's, in the length of a step: moving a linear one risks nothing
PEAK = 1 / 3  # of the longest move of any one variable, the least that a step counts as
