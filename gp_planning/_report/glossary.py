"""The terms of the trade that reports use. Each is explained in the paragraph that first has it."""

import re
from dataclasses import replace
from typing import Any

from gp_planning._diagnostics.effects import MainEffects
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.content import Content
from gp_planning._study.step import Step
from gp_planning._theory.bootstrap import Bootstrap
from gp_planning._theory.complexity import FixedInputs, SamplePaths

# An explanation may use the terms that come after it here, which are then explained too.
_MEANINGS = {
    r"[Tt]olerance": (
        "A tolerance is a limit on the error, within which a stated share of predictions stay."
    ),
    r"Placed runs|placed by|places them": (
        "Placed runs are put where the model expects to learn most from them."
    ),
    r"RAUV": "RAUV is the error that the kernel expects, as a share of its sigma.",
    r"NRMSE": "NRMSE is the RMSE as a share of the output's standard deviation.",
    r"R²": "R² is the share of the output's variance that the model predicts.",
    r"RMSE": "RMSE is the root mean square error: the typical size of a prediction's error.",
    r"sampling error": "The sampling error comes of trying only so many points.",
    r"SRI": "SRI is the latest relative change in the largest jackknife variance.",
    r"jackknife variance": (
        "The jackknife variance is how much a prediction moves as runs are left out."
    ),
    r"pilot": "The pilot is the runs that have been made so far.",
    r"[Cc]ross-validation": "Cross-validation predicts each run from the others.",
    r"[Hh]oldout": "A holdout is a set of runs that the model was not fitted to.",
    r"kernel's sigma|its sigma": "Sigma is the output's standard deviation as the kernel has it.",
    r"[Ll]ength scales?": (
        "A length scale is how far an input must move for the output to change much."
    ),
    r"[Bb]ootstrap": "A bootstrap fits the model again to many resampled sets of data.",
    r"components?": "The components are the few patterns of which the model builds each field.",
    r"space-filling design": "A space-filling design spreads its runs evenly.",
    r"log of|to the power": (
        "A log or a power is taken inside the model, which still predicts in your own units."
    ),
    r"combinations? of the inputs": "A combination is a weighted sum that was found to matter.",
    r"nugget": "A nugget is the noise that a model allows for.",
    r"[Kk]ernels?": "A kernel is a model's assumption about how smoothly the output varies.",
}


def _names_in(result: Any) -> set[str]:
    """Collect what the user calls the inputs, their levels and the outputs."""
    match result:
        case Improvement():
            return _names_in(result.plan_before)
        case Plan() | Diagnosis():
            outputs = {part.output for part in result.per_output}
        case Estimate() | MainEffects():
            outputs = {result.output}
        case Step() | Bootstrap():
            return set(result.input_names)
        case FixedInputs():
            return set(result.inputs)
        case SamplePaths():
            return {result.input}
        case _:
            return set()
    levels = {str(level) for summary in result.inputs for level in summary.levels or ()}
    return {*result.input_names, *levels, *outputs}


def _as_word(pattern: str) -> re.Pattern[str]:
    """Match the term as a whole word, but not in an option such as holdout= or --holdout."""
    return re.compile(rf"(?<![\w=-])(?:{pattern})(?![\w=])")


class Explainer:
    """Explains each term of a result's report once, in the order in which a reader meets them."""

    def __init__(self, result: Any) -> None:
        self._unexplained = {_as_word(term): meaning for term, meaning in _MEANINGS.items()}
        # An input may well be called "pilot fuel", and our meaning would then be a false one.
        names = sorted(_names_in(result), key=len, reverse=True)
        self._lookalikes = [n for n in names if any(term.search(n) for term in self._unexplained)]

    def _meanings(self, text: str) -> list[str]:
        """Explain the new terms in the text, and mark them as explained."""
        for name in self._lookalikes:
            text = text.replace(name, " ")
        meanings: list[str] = []
        for term in list(self._unexplained):
            if term.search(" ".join([text, *meanings])):
                meanings.append(self._unexplained.pop(term))
        return meanings

    def __call__(self, content: Content) -> Content:
        headline = "\n".join([content.headline, *self._meanings(content.headline)])
        facts = [
            (label, " ".join([text, *self._meanings(f"{label} {text}")]))
            for label, text in content.facts
        ]
        cells = " ".join(cell for table in content.tables for row in table for cell in row)
        if meanings := self._meanings(cells):
            facts.append(("In the table", " ".join(meanings)))
        warnings = [" ".join([text, *self._meanings(text)]) for text in content.warnings]
        return replace(content, headline=headline, facts=facts, warnings=warnings)
