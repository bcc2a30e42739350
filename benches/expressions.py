"""Seconds to build the H∞ output-feedback BMI of a dense random plant, from variables to a handle."""

import time

import numpy as np

from optihandle.expressions import Problem, block, matrix, scalar, symmetric


def build(states: int, inputs: int, outputs: int) -> Problem:
    normal = np.random.default_rng(0).normal
    A0, B, C = normal(size=(states, states)), normal(size=(states, inputs)), normal(size=(outputs, states))
    B1, C1 = normal(size=(states, states)), normal(size=(states, states))
    D12, D21, identity = normal(size=(states, inputs)), normal(size=(outputs, states)), np.eye(states)

    P, K, gamma = symmetric(states), matrix(inputs, outputs), scalar()
    A, Bw, Cz, D = A0 + B @ K @ C, B1 + B @ K @ D21, C1 + D12 @ K @ C, D12 @ K @ D21
    lemma = block(
        [[A.T @ P + P @ A, P @ Bw, Cz.T], [Bw.T @ P, -gamma * identity, D.T], [Cz, D, -gamma * identity]]
    )
    return Problem(minimize=gamma, subject_to=[P >> 0, lemma << 0])


if __name__ == "__main__":
    print("states  gain   seconds  CPU seconds")
    for states, inputs, outputs in (10, 2, 2), (30, 2, 3), (30, 3, 5), (30, 5, 5), (30, 10, 10):
        wall, cpu = time.perf_counter(), time.process_time()
        build(states, inputs, outputs)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{states:6} {inputs:2} x{outputs:2} {wall:9.3f} {cpu:12.3f}")
