"""The quick form of the differential test for classes, balking, returns, chats and stays."""

import dataclasses

import grand
from tests.trust.customers import faults_of


def test_the_chain_agrees_with_the_simulator_and_all_flows_balance():
    verdicts = {seed: faults_of(seed) for seed in (*range(2, 21), 38)}
    assert {seed: faults for seed, faults in verdicts.items() if faults} == {}
    assert sum(faults is not None for faults in verdicts.values()) >= 16


def test_a_spoilt_answer_is_caught(monkeypatch):
    solve = grand.solve

    def spoilt(queue, **options):
        return solve(
            queue.replace(redial=dataclasses.replace(queue.redial, chance=queue.redial.chance / 2)), **options
        )

    monkeypatch.setattr(grand, "solve", spoilt)
    assert any(
        fault.startswith("all: arrivals is off") for seed in (3, 10, 17) for fault in faults_of(seed) or ()
    )
