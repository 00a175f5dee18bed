"""PPParetoDriver and its peers on the same models. Run `python examples/benchmark --help`."""
