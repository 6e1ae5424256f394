"""Released constants that the product now derives from its parameters."""

from realitysim_server.localization.core.tracker import start_covariance

START_SPREAD = start_covariance()
