"""The same questions for large models, answered without any dense n × n matrix."""
