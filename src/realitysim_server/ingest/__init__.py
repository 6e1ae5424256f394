"""The pipeline that reads a recording, tags its frames with poses, and stores them."""
