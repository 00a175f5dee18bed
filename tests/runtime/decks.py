"""Models that pass each design through a file, as a wrapped code does."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
from problems import CIRCLE, assert_on_front


def by_python(path, text):
    Path(path).write_text(text)
    time.sleep(0.005)
    return Path(path).read_text()


def by_program(path, text):
    """The path is not in the command, so the driver cannot learn it there."""
    command = 'printf %s "$TEXT" > "$DECK"; sleep 0.005; cat "$DECK"'
    environment = os.environ | {"TEXT": text, "DECK": str(path)}
    return subprocess.check_output(command, shell=True, env=environment, text=True)


WAYS = {
    "relative": lambda _, name, text: by_python(name, text),
    "by a program": lambda _, name, text: by_program(name, text),
    "hidden, by a program": lambda _, name, text: by_program(f".{name}", text),
    "above": lambda _, name, text: by_python(f"../scratch/{name}", text),
    "above, by a program": lambda _, name, text: by_program(f"../scratch/{name}", text),
    "outputs": lambda own, name, text: by_python(own.get_outputs_dir("decks", mkdir=True) / name, text),
}


def use_deck(formula, way, hook="on_compute", name="deck"):
    """Returns the working folders that this process comes to use."""
    folders = set()

    def pass_through(x, _):
        folders.add(os.getcwd())
        text = f"{os.getpid()} {x.tolist()}"
        assert way(formula, name, text) == text, "another process wrote the deck"

    setattr(formula, hook, pass_through)
    return folders


def assert_unmixed(front, count):
    assert_on_front(front, CIRCLE, count)
    np.testing.assert_allclose(front.objective_values, front["x"])
