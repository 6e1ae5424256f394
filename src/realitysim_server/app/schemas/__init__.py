"""The models of request and reply bodies that several routes share."""
