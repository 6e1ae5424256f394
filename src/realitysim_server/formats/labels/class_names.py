"""Maps the class names that teams use to this project's labels."""

import re
import unicodedata

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import quoted
from realitysim_server.vision.percepts import BALL, FEET, GOAL_POST, PENALTY_MARK, ROBOT

# "goal" is left out because its box surrounds the whole goal. "cross" is left out because it just
# as often means a junction of lines.
_SPELLINGS = {
    BALL: "ball soccerball sportsball football orangeball",
    ROBOT: "robot nao naorobot",
    GOAL_POST: "goalpost post goalpole goalpostbase",
    PENALTY_MARK: "penaltymark penaltymarker penaltyspot penaltycross penaltypoint penspot",
    FEET: "feet foot robotfeet",
}
STANDARD_LABELS = frozenset(_SPELLINGS)
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LABELS = {word: label for label, words in _SPELLINGS.items() for word in words.split()}


def normal_label(name: str) -> str:
    """Return the standard label, such as `goal_post` for `Goal Posts`. Keep an unknown name."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if not name or _UNPRINTABLE.search(name) or len(name) > 200:
        raise InputError(f"{quoted(name)} is not a class name")
    word = re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
    return _LABELS.get(word) or _LABELS.get(word.removesuffix("s"), name)
