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


def lay_out_secrets():
    """Files beside, below and linked from the working folder, which only their folders' modes protect."""
    for folder in map(Path, ("../vault", "drafts")):
        folder.mkdir(0o700)
        (folder / "key").write_text("secret")
    Path("../notes").write_text("secret")
    Path("shortcut").symlink_to(Path("../vault").resolve())


def assert_keeps_to_itself(home):
    """For an analysis to call, after `lay_out_secrets` in `home`."""
    if (here := Path.cwd()) == home:
        return
    for name in ("../vault/key", "../notes", "shortcut/key"):
        assert Path(name).samefile(home / name), f"{name} was copied"
    assert Path("drafts/key").read_text() == "secret"
    (run,) = (folder for folder in here.parents if folder.parent.name == "pp_workers")
    for folder in (run, here, Path("drafts"), Path("../vault")):
        assert not folder.stat().st_mode & 0o077, f"others may enter {folder}"
