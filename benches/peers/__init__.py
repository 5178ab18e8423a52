"""Other people's libraries at the same work. Each prints its seconds, without Python's start."""
