"""The ends of distortion measures. ``docs/bounds.md`` proves each limit, under "Distortions"."""
