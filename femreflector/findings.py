"""What is wrong with a design, or needs a look, as values that a program can tell apart."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum


class Kind(Enum):
    """What a finding is about. The value is how a headline names a failure of that kind."""

    INPUT = "its input is doubtful"
    SOLVER = "not converged"
    OBSTRUCTION = "obstructed"
    LIGHT = "the delivered light falls short"
    DIFFRACTION = "diffraction spoils it"
    ACCURACY = "misses its tolerance"
    HOUSING = "the housing of the source is in the light"
    ENVELOPE = "too large for its envelope"
    WORKING_DISTANCE = "the target plane lies inside the lens"
    TOO_NEAR = "its working distance is too short"
    OUR_FAULT = "the faces are wrong, by a fault of this program"
    TOOL = "too sharp for the tool"
    EXPORT = "an export fails its check"


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong. A `fatal` finding makes the design unfit, and any other warns.

    `severity` is the factor by which a figure passes its limit. It puts the worst warning first.
    """

    kind: Kind
    text: str
    fatal: bool = False
    severity: float = field(default=1.0, compare=False)

    def as_warning(self, context: str) -> "Finding":
        return replace(self, text=f"{context}, {self.text}", fatal=False)


Findings = tuple[Finding, ...]


class HasFindings:
    """A result whose findings can be read as sentences."""

    @property
    def failures(self) -> tuple[str, ...]:
        return sentences(self.findings, fatal=True)  # type: ignore[attr-defined]

    @property
    def warnings(self) -> tuple[str, ...]:
        return sentences(self.findings, fatal=False)  # type: ignore[attr-defined]


def sentences(findings: Iterable[Finding], fatal: bool) -> tuple[str, ...]:
    """The texts of the failures, or else of the warnings, in order and without repeats."""
    texts = (finding.text for finding in findings if finding.fatal == fatal)
    return tuple(dict.fromkeys(texts))


def from_sentences(kind: Kind, failures: Iterable[str], warnings: Iterable[str]) -> Findings:
    """Findings of one kind, from bare sentences such as a file holds."""
    fatal = tuple(Finding(kind, text, fatal=True) for text in failures)
    return fatal + tuple(Finding(kind, text) for text in warnings)


def typed(failures: Iterable[str], warnings: Iterable[str], known: Findings) -> Findings:
    """These sentences as findings, each with the kind that it has among the `known` ones.

    A sentence that is not among those counts as the solver's.
    """
    by_sentence = {(finding.text, finding.fatal): finding for finding in known}
    defaults = from_sentences(Kind.SOLVER, failures, warnings)
    return tuple(by_sentence.get((finding.text, finding.fatal), finding) for finding in defaults)
