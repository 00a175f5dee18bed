"""The matplotlib parts that know nothing of fronts, so that preferences and plots can both use them."""
