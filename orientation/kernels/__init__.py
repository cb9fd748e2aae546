"""The library's formulas, each written once. They are internal, and do not check their input.

They work on components. A component is a Python float or a NumPy array, and a vector or quaternion
is a tuple of them, so the same code serves one value quickly and a large array quickly.
A formula that needs more than arithmetic takes `xp`, the functions that suit its components.
Angles are radians, lengths are metres, and quaternions are Hamilton's, scalar first.
"""
