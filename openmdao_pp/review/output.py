"""Writing a file so that neither a case file nor an earlier output can be lost."""

import os
import secrets
import shutil
from os import PathLike
from pathlib import Path

from openmdao_pp.front_data import FrontData


def case_files(front: FrontData) -> list[Path]:
    """Those that the front was read from."""
    origin = front._origin
    return (
        [origin.path] if origin.path else [path for part in origin.parts for path in case_files(part.given)]
    )


def checked_output(front: FrontData, path: str | PathLike[str]) -> Path:
    """The path to write to, which must not be the front's own case file."""
    target = Path(path)
    if target.exists() and any(source.exists() and target.samefile(source) for source in case_files(front)):
        source = (
            "the export that the front was read from" if target.suffix == ".json" else "the case file itself"
        )
        raise ValueError(f"'{target}' is {source}. Write to another path.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write '{target}': there is no folder '{target.parent}'. Create it.")
    return target


def write_whole(target: Path, content: bytes) -> None:
    """Write beside `target` and then take its place, so that a failure leaves the earlier file as it was."""
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        target.write_bytes(content)  # a pipe or device takes it; a folder or a protected file refuses
        return
    real = target.resolve()  # a link stays a link
    draft = real.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if real.exists():
            shutil.copymode(real, draft)
        draft.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        draft.unlink(missing_ok=True)
