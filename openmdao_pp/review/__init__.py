"""From a case file to a decision. Nothing here needs the model."""
