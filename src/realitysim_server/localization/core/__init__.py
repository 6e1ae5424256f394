"""What the tagger and the online stack share: features, models, filter and tracker."""
