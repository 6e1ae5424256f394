"""The view service: a pose goes in and an image comes out. It includes caches and coverage."""
