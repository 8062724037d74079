"""Signal maps: which signal or column carries each quantity."""
