"""Each formula, written once over components. Internal: no checks, and no promise of stability.

A component is a Python float or a NumPy array, and a vector or quaternion is a tuple of them.
A formula that needs more than arithmetic takes `xp`, the functions that suit its components.
Angles are radians, lengths are metres, and quaternions are Hamilton's, scalar first.
"""
