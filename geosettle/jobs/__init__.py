"""What the jobs of every subject share: keywords as flags, progress, pictures and a result."""
