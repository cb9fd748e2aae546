"""Measures the orientation library's rigid-body integrator beside SciPy's `solve_ivp`."""

import time
import timeit

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation as SciPy

from orientation import MassProperties, RigidBodyState, Rotation, integrate

DURATION_S = 10.0
MASS, MOMENTS = 50.0, np.array([120.0, 200.0, 280.0])
START_POSITION, START_VELOCITY, START_RATE = [1.0, 0, 0], [0, 2.0, 0], [1.0, 1.5, -0.5]
# The body hangs on a spring, and a thruster turns it with a torque that is fixed in its own axes.
STIFFNESS, BODY_TORQUE = 200.0, np.array([30.0, -20.0, 10.0])


def _with_integrate():
    body = MassProperties(MASS, MOMENTS)
    start = RigidBodyState.from_rates(
        body, START_POSITION, Rotation.identity(), START_VELOCITY, START_RATE
    )
    end = integrate(
        body,
        start,
        DURATION_S,
        force=lambda time, state: -STIFFNESS * state.position,
        torque=lambda time, state: state.space_from_body.rotate(BODY_TORQUE),
    )
    return SciPy.from_quat(end.space_from_body.as_quaternion(scalar="last"))


def _derivative(time, y):
    """Newton's and Euler's equations, with the quaternion's scalar last."""
    position, velocity, vector, scalar, rate = y[0:3], y[3:6], y[6:9], y[9], y[10:13]
    return np.concatenate(
        [
            velocity,
            -STIFFNESS * position / MASS,
            0.5 * (scalar * rate + np.cross(vector, rate)),
            [-0.5 * vector @ rate],
            (BODY_TORQUE - np.cross(rate, MOMENTS * rate)) / MOMENTS,
        ]
    )


def _with_solve_ivp(method, tolerance):
    start = [*START_POSITION, *START_VELOCITY, 0, 0, 0, 1, *START_RATE]
    found = solve_ivp(_derivative, (0, DURATION_S), start, method, rtol=tolerance, atol=tolerance)
    return SciPy.from_quat(found.y[6:10, -1])


def rigid_body(live):
    truth = _with_solve_ivp("DOP853", 1e-13)
    contestants = {
        "orientation, 10 s of a body with force and torque functions": _with_integrate,
        "  SciPy's solve_ivp, RK45 at 1e-10": lambda: _with_solve_ivp("RK45", 1e-10),
        "  SciPy's solve_ivp, DOP853 at 1e-10": lambda: _with_solve_ivp("DOP853", 1e-10),
    }
    for name, run in contestants.items():
        seconds = min(timeit.repeat(run, timer=time.process_time, number=1, repeat=3))
        error = (run() * truth.inv()).magnitude()
        yield name, f"{seconds * 1e3:.0f} ms of CPU; attitude within {error:.0e} rad"
