"""Real camera images for robot soccer simulators, at any pose."""

from realitysim_server.compatibility import importer

importer.install()
