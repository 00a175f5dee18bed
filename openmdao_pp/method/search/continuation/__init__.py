"""Going along the front from a known point until it stops: the one rule for ends, edges and gaps.

Predictor-corrector steps go on for as long as they land on the front. What stops them is an event: the
trade-off passes its limit, a constraint bars the way, another point's shadow begins, or the model fails.
"""
