"""The interpolation methods `blend` and `least-squares`, which run for each request."""
