"""Every tuning constant of the method, with its unit and its reason.

"range" is a share of a criterion's range over the front, "x" a share of a variable's scale, and "spacing" a
share of the distance between neighbouring points.
"""

# What the audit passes
MOST_ERROR = 1e-3  # range: from the front, about a pixel of a plot
MOST_VIOLATION = 1e-5  # of a constraint's size as measured on the front, which the search only estimated
MOST_UNEVENNESS = (0.03, 0.2)  # standard deviation over mean of the spacing, on a curve and on a surface
DEEPEST_HOLE = 1.25  # times that of an even layout on a surface

# What the search aims for
ACCURACY = 1e-4  # range: a point this near the front is accepted; a tenth of what a plot can show
WORST_ACCURACY = 1e-2  # range: the most that noise, a budget or a prediction may be off
PRECISION = 3e-4  # range: how nearly a minimum is placed along the front, where it is flat to first order
END_ACCURACY = 2e-3  # range: an end this near the best design seen is not worth another search
PREFERRED_PRECISION = 2e-5  # range: the preferred design is read as numbers, not from a plot
RATE_ERROR = 0.03  # of a trade-off or a price: what another design's Jacobian may put in doubt
SMALL_RATE = 0.1  # of the largest of its kind: a smaller one is held only as exactly as that
FEASIBILITY = 1e-6  # of a constraint's size: the violation that counts as none
LEAST_WEIGHT = 1e-4  # of the largest weight: steeper trade-offs than its inverse count as vertical
EDGE_WEIGHT = 0.003  # the same at the edge of a surface, where no anchor holds the point
NOISY_WEIGHT = 0.005  # the most to which errors in the slopes raise a light weight

# When two things are one
ROUNDING = 1e-12  # relative: what arithmetic alone may change
SAME = 1e-7  # range: points this near are one, and a cap gives this much room
TIE = 1e-5  # range: minima this near are equal
SAME_DESIGN = 1e-5  # x: designs this near are one
DISTINCT = 1e-3  # range: points farther apart than this are different places on the front
NEARBY = 5e-3  # range: places this near differ, but too little for the front's shape to show between them
NEAR_DESIGN = 5e-3  # x: a design or a limit this near has a say in the first-order conditions
REDUCIBLE = 1e-3  # range: a point at which one criterion can fall by more, at no cost, is weakly dominated
VARYING = 1e-3  # of its scale: a criterion that changes less over the front is constant
MINOR = 1e-3  # of a vector, or of the largest singular value: a smaller part is no direction of its own
ON_BOUND = 1e-8  # x: a variable this near its bound is held by it
HELD = 1e-3  # x: a constraint or a bound that has a multiplier is active within this

# Scales
WIDEST_USEFUL_BOUNDS = 1e3  # times a variable's size: wider bounds say nothing of its scale
SIZE_RATIOS = (5, 1e3)  # upper over lower bound, for a logarithmic axis; past the second, the lower means 0
BLOW_UP = 1e3  # times a response's value and slope at the start: one that has grown more may be at a pole
OVERRULED = 30  # factor by which the solutions must contradict a scale before it is replaced
NO_RANGE = 1e-8  # of a criterion's slope: a smaller range is rounding
FAR_AWAY = 1e10  # x: an objective that still improves this far from the start is unbounded

# Memory
HISTORY_BYTES = 100e6  # for Jacobians that belong to no point
HISTORY_LENGTH = 300  # Jacobians: older ones are seldom among the nearest
ARCHIVE_LENGTH = 5000  # designs: as many as the largest front
NEIGHBOURS = 40  # Jacobians in one fit of the Hessian, whose cost grows with their cube

# The local model
DEPENDENT = 1e-4  # of its length: a gradient this near the span of others follows from them; 100 FEASIBILITY
LEAST_CURVATURE = 1e-3  # range per x²: keeps a step finite where the model is linear
CURVATURE_ERROR = 0.5  # of the fitted curvature along a step: how far it is taken to be off
CAUTION = 0.03  # factor: unexplored directions count as this much flatter when a design is judged
GUESS = 3  # times the rate of each slope, which a step in many variables shows only in part
UNEXPLORED = 0.1  # of the squares of the real steps and curvatures: those imagined where no step has gone
BETWEEN = 5  # times the damping of a prediction, between points: the line through their designs is the safer
LEAST_VARIATION = 0.01  # of the curvature per x: even a parabola's far Jacobians carry some rounding
OUTLIER = 10  # times the usual bend: such a pair has met something that does not hold here
FLATTEST = 1e-5  # of the stiffest direction, in the metric of a fit
MOST_COUPLING = 0.9  # below one, so that the Hessian stays convex
DIAGONAL_PAIRS = 8  # the nearest pairs, from which a diagonal is estimated
DIAGONAL_MISFIT = 0.3  # the share of a slope's changes that its own variable may leave unexplained
CONTRACTION = 0.7  # factor: an iteration that shrinks less than this is not converging

# One subproblem
LONG_STEP = 0.3  # x: the first step from a start that may be far from the solution
SHORT_STEP = 0.1  # x: the first step from a neighbour, which also explores its direction
NUDGE = 0.02  # x: a move that leaves a stationary point, yet stays where its slopes hold
LONGEST_NORMAL_STEP = 3.0  # x: the first step toward constraints that are broken
RADIUS_SLACK = 1.3  # times the radius: a step that is no longer is not damped further
DAMPINGS = 12  # tries at a step of the right length
BENT = 0.3  # of a step's length: the second-order correction that the trust region is sized for
MOST_CORRECTION = 0.5  # of the same: a longer one is not made in advance, on the fitted curvature alone
NEAR_ENERGY = (
    0.3  # range: a step whose curvature costs less than this is near enough to trust its multipliers
)
MOST_WORK = 1e6  # range: what meeting the linearised constraints may cost
REFIT = 0.3  # of the multipliers: a larger change has the curvature fitted again
NEGLIGIBLE = 1e-8  # range: a rise of the Lagrangian that is no reason to reject a step
SUFFICIENT = 0.1  # of what a step promised: Armijo's condition
FUNNEL_WIDTH = 1.0  # x: the violation that a feasible start may fall into
LEAST_SHARE = 0.1  # of a step: where only less is within reach, restoration takes over
LEAST_DAMPING = 1e-8  # of the largest entry of the Gauss-Newton matrix, in a restoration step
REJECTIONS = 8  # steps in a row, by when the trust region is hundreds of times smaller
CIRCLING = 3  # iterations without progress, after which the radius is halved at each
PATIENCE = 8  # iterations without progress
MOST_FAILURES = 12  # failed analyses in one subproblem
ALL_BUT_FEASIBLE = 1e4  # tolerances: one Newton correction removes a violation this small

# Confirming a predicted point
CONFIRMED = 2.5  # times the accuracy of a solved point, whose error it inherits; the audit allows 3
DEVIATIONS = 3.0  # of the interpolated front, which is about its error where the curvature jumps
OUTSIDE = 2.0  # the sum of the sizes of a blend's weights: with more, it extrapolates

# Kinks
SHARP = 10  # times its own size per x: a slope that changes faster may have jumped
KINK_REACH = 0.5  # x: how far from where it was found a kink is expected to go on
DISTINCT_JUMP = 0.3  # of its length: a jump that leaves the span of the others by less is one of them
LOCALITY = 0.3  # of a jump, per x: the concavity that a cutting plane allows for
OWN_PIECE = 5  # times its load: the share of one piece's curvature that the others are taken to have too
MOST_CUTS = 100  # planes in one model, from as many Jacobians

# The nested optimiser
HAND_OVER = 0.03  # of its gain so far: after an iteration that gains less, the SQP finishes an anchor
LEAD_SHARE = 0.5  # of an anchor's share of a budget, the most that is spent before the SQP takes over
OVERSHOOT = (
    3,
    100,
)  # curvature, where one was assumed, for which a run begins again; and the most allowed for
IDLE_ANALYSES = 40  # with no new record, after which a run is ended; a line search may take ten
IDLE_GAIN = 1e-5  # range of the lightest criterion: a smaller fall is no record

# Examining a design
MOST_PROBES = 10  # along the slope, each an analysis and a gradient; most examinations end after one or two
BLIND_PROBES = 3  # in directions that the search never moved in
MOST_RANKED = 300  # points whose slopes are balanced to find the worst, at a millisecond or more each
LONG_PROBE = 0.05  # x: long enough for curvature to show above noise, short enough to be local
KINK = 0.1  # range per x: slopes that differ by less between close designs may be those of a smooth model

# The model's errors
SIGMAS = 2.0  # standard deviations: how far noise is taken to move a value
CERTAIN = 6.0  # standard deviations that chance does not reach, though they be estimated from a few values
TABLE_REACHES = (1e-4, 1e-2)  # x: of a difference table; the longer is for outputs of three or four digits
HARMLESS = 1e-3  # of a response's rate of change: an error in a slope that is not looked into
MISMATCH = 0.05  # of a response's rate of change: a slope that is further off is wrong
DEFAULT_STEP = 1e-6  # OpenMDAO's, of a finite difference; in x, it suits a model without noise
FORWARD_ERROR = 1e-3  # of the same: a forward difference that is further off gives way to a central one
BIAS_DOUBT = 3.0  # factor: a bias is measured along one line, which may show only a small part of it
DRAWS = 3  # random errors of the slopes, over which the distance that they hide is averaged
MOST_DIFFERENCES = 50  # free directions in which a point's slopes are measured again, an analysis each

# The search
DEADLINES = (0.6, 0.8)  # of a budget, for the anchors and their ties, which leaves some for inner points
TIE_SETBACKS = 3  # long steps that are rejected, after which a tie is taken to be curved
INNER_WEIGHT = 0.03  # of the light objectives, in a sum whose minimum lies a little inside an anchor
FAINTEST = 1e-7  # weight that breaks a tie at an end that is flatter than a parabola
FALLBACK_STARTS = 20  # tried when the model fails at the user's
RESIZED_STARTS = 8  # tried when the user's leads to no feasible design
RESIZING = (0.1, 3.0)  # the factors on its variables; a guess that is too large does the more harm
OPEN_RANGE = 2.0  # x: how far starts spread in a variable without bounds
FEWEST_GUESSES = 20  # of the user's designs that are analysed; more if that is under twice the points
MOST_BASINS = 6  # groups of those designs that are searched from, each at the cost of all the anchors
LEAST_STARTS = 3  # for `verify`
SWEEP_PLACES = 11  # at which a sweep across the front stops; a branch that it finds is followed more finely
START_SETBACKS = 8  # long steps that are rejected, after which one of `verify`'s starts is given up
CLOSE_RIVAL = 0.05  # range: a branch that is less far behind may well win elsewhere
LEAST_BEND = 0.5  # per range: how far a choice's front is taken to bend outward, unseen
PASSES = 6  # of placing points again, after which a front that keeps changing is left as it is
MOST_TRIES = 40  # of a bisection or walk that should end by itself long before

# Idle processes
POINTS_PER_SUM = 20  # a weighted sum solved ahead costs five to ten points, and is none of the front's
SUM_PRECISION = 0.02  # range: such a sum may land anywhere near its minimum
END_DOUBT = 0.3  # spacing: an end that moves less than this leaves the points between in their places

# Curves
STEEP = 1e-3  # of the larger weight: a stretch on which the other is less is solved in a scale of its own
DEEPEST_KNEE = 1e-5  # range: the least that a criterion's way from the knee to its end is taken to be
SLACK = 0.01  # spacing: neighbours may be twice this much too near or too far
FINEST = 0.125  # spacing: ends that must be bisected for, and hidden gaps, are found to within this
STUB = 0.65  # spacing: an end this near an anchor is served by it, or one step would be very short
WIGGLE = 0.1  # radians by which a chord may leave the fan between the tangents at its ends
LEAP = 3  # times as far as on the intervals beside it: a design that moves more has changed branch
UNEXPLAINED = 0.15  # of a chord: the change in a criterion that the Jacobians at its ends may miss

# The lattice
LEAST_DEPTH = 0.25  # range: of a box along its axis, so that it holds a flat front
FLAT = 0.05  # range: anchors nearer than this to the span of the others add no dimension

# Surfaces
ROOM = 0.15  # spacing: how far a point may land from where it was aimed
MISS = 0.25  # spacing: a target with no point this near lies off the front
SERVED = 0.5  # spacing: a place with a point this near is no hole, whether or not it is on the front
RANK_REACH = 0.02  # range: the steps by which the front's dimension is measured
RANK_POINTS = 5  # at which it is measured
THIN = 0.25  # of those steps: a direction in which they get less far is no dimension
NARROW = 0.1  # of the step that spans another criterion's range: one that a shorter step spans has more
FINEST_EXPLORING = 0.12  # range: predictions from a point hold about this far
LONGEST_STEP = 0.5  # range: the farthest that an exploring step goes
CORNER_WEIGHT = 0.02  # of the objective left out at a corner; with far less, its own error would go unseen
OFF_EDGE = 0.6  # x: a step off an edge or a plateau, which passes the middle of the bounds
BEYOND = 0.03  # range: a point this much worse in an objective than the anchors marks the nadir
FLAT_MARGIN = 0.02  # range: a step past an edge that is worth a word; on a flattening front it falls short
EDGE_MOVES = 3  # times that an aim follows an edge which shifts as the solver nears it
EDGE_SETBACKS = 3  # long steps that are rejected, after which a predicted start replaces a descent
DENSITY = 50  # places of the predicted front for each point, which shows a hole to within a twentieth
LEAST_CLOUD = 6000  # places in all; with more, a layout takes seconds
TRUST = 1.3  # times the distance to the nearest fan: a prediction from farther away gives way to it
DOUBT = 0.15  # of a predicted step's reach: how far the true edge may lie past where the step ended
STALE = 1.3  # factor by which the known points may draw closer before an edge is predicted again
ROUNDS = 14  # in which the points are solved; the front is surveyed and laid out again before each
SWEEPS = 15  # of a layout's relaxation, by when it has all but stopped
PULL, PUSH = 0.35, 0.3  # of the way to a hole, and of a crowding, in one sweep; with more, points oscillate
STRETCH = 1.07  # times the mean distance: neighbours that press on each other fill out the edges
EVEN_ENOUGH = 0.065  # standard deviation over mean of the spacing, about the best that an edge allows
DEAR = 7  # evaluations: where a point costs more, a less even layout will do
SHALLOW = 0.87  # of the largest hole of a farthest-first layout: a hole that is not worth closing
DOUBTFUL_HOLE = 0.95  # of the same: the true front reaches past the predicted, so such a hole may be too deep
SHADE = 0.01  # range: how far the points of a surface keep from the predicted shadow of another piece
MANY = 150  # points: among more, some hole is always a little deep, and each matters less
GOOD = 1.15  # fault of a layout that no point is moved to mend; the least is 1
LEAST_GAIN = 0.1  # in fault: less is not worth another round, however cheap its points
PRICE = 4.0  # in fault, of solving every dear point again; it rises with each that has been
