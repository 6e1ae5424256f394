"""The tuning values with which a field is measured from frames."""

from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class FieldFitParameters(Parameters):
    """How `calibrate field` searches for the sizes, and adjusts them."""

    frames: int = parameter(
        150, "frames", "The samples are picked from this many.", low=1, high=5000
    )
    samples: int = parameter(48, "frames", "This many frames are samples.", low=1, high=1000)
    guess_samples: int = parameter(10, "frames", "This many samples rank the guesses.", low=1)
    guesses: int = parameter(2, "", "This many of the best guesses are refined.", low=1, high=50)
    rounds: int = parameter(3, "", "A guess is searched and adjusted this often.", low=1, high=20)
    min_frames: int = parameter(3, "frames", "A guess must fit this many samples.", low=1)
    min_quality: float = parameter(0.5, "", "A sample needs this quality.", low=0.01, high=1)
    min_relative_quality: float = parameter(
        0.75, "", "A sample needs this share of the best sample's quality.", high=1
    )
    sweep_range: float = parameter(
        1.7, "", "A size is tried up to this factor larger and smaller.", low=1, high=10
    )
    sweep_steps: int = parameter(55, "", "A sweep tries this many values.", low=1, high=1000)
    sweep_frames: int = parameter(20, "frames", "A sweep uses at most this many samples.", low=1)
    sweep_scale: float = parameter(3.0, "px", "A sweep matches at this scale.", low=0.5, high=50)
    min_size_gain: float = parameter(
        8.0, "line points", "A sweep changes a size if that gains this much."
    )
    min_part_gain: float = parameter(
        40.0, "line points", "A part is added or removed if that gains this much."
    )
    scales: tuple[float, ...] = parameter(
        (6.0, 5.0, 4.0, 3.0, 3.0, 2.0, 2.0, 2.0),
        "px",
        "The bundle adjustment makes one step at each of these scales.",
        low=0.5,
        high=50,
    )
    size_sigma: float = parameter(0.2, "", "A size has this relative sigma.", low=1e-3, high=10)
    rule_book_sigma: float = parameter(
        0.005, "", "A field that follows its guess has this relative sigma.", low=1e-4, high=1
    )
    min_support_gain: float = parameter(
        0.04, "", "Free sizes must gain this share of support over the guess's shape.", high=1
    )
    height_sigma: float = parameter(
        0.03, "", "A frame's height differs from the common one by this share.", low=1e-3, high=1
    )
    max_step: float = parameter(
        0.05, "", "A step changes a size by at most this.", low=1e-3, high=1
    )
    independent_frames: float = parameter(
        12.0, "frames", "Frames share errors, so all together count as this many.", low=1
    )
    max_relative_sigma: float = parameter(
        0.05, "", "A size with a larger relative sigma counts as not shown.", high=1
    )
