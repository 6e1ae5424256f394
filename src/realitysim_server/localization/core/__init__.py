"""The features, models, filter and tracker that the tagger and the online stack share."""
