"""Reports of any evaluation: JSON, JUnit XML and a page, and comparison with a baseline."""
