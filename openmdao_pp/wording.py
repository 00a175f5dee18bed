"""Words that plots, tables and pages share."""

RANGE_NAMES = (
    "highly desirable",
    "desirable",
    "tolerable",
    "undesirable",
    "highly undesirable",
    "unacceptable",
)


def titled(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name
