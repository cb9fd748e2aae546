"""Rotations, WGS 84 frames, kinematics and rigid bodies, on NumPy alone."""
