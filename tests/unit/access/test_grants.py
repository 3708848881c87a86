import pytest
from hypothesis import given
from hypothesis import strategies as st

from pathmarket import v1
from pathmarket.agent.clock import Clock
from pathmarket.model.grants import grants_of
from pathmarket.model.times import period, stamp
from tests.support.builders import leg


def contract(*segments, state=v1.CONTRACT_STATE_ACTIVE):
    return v1.Contract(
        state=state,
        segments=[
            v1.Segment(
                start_time=stamp(start),
                end_time=stamp(end),
                bandwidth_kbps=kbps,
                legs=[leg(name.lower(), "a", reverse=name.isupper()) for name in path],
            )
            for start, end, kbps, path in segments
        ],
    )


def summary(contract):
    return [(one.offer_id, *period(one), one.bandwidth_kbps) for one in grants_of(contract)]


def test_a_detour_leaves_the_grant_of_a_leg_that_it_keeps():
    detoured = contract((1, 5, 9, "xy"), (5, 7, 9, "xz"), (7, 10, 9, "xy"))
    assert summary(detoured) == [("x", 1, 10, 9), ("y", 1, 5, 9), ("z", 5, 7, 9), ("y", 7, 10, 9)]


@pytest.mark.parametrize("state", ["HELD", "CANCELLED", "EXPIRED"])
def test_only_what_is_bought_gives_grants(state):
    assert summary(contract((1, 5, 9, "x"), state=f"CONTRACT_STATE_{state}")) == []


@given(
    st.lists(
        st.tuples(st.integers(1, 8), st.integers(1, 4), st.integers(1, 2), st.sets(st.sampled_from("xXy")))
    )
)
def test_grants_are_the_longest_runs_that_equal_the_segments_at_every_second(drawn):
    segments = [(start, start + length, kbps, path) for start, length, kbps, path in drawn]
    grants = grants_of(contract(*segments))
    for name in "xXy":
        own = [one for one in grants if (one.offer_id, one.reverse) == (name.lower(), name.isupper())]
        for time in range(14):
            sold = sum(kbps for start, end, kbps, path in segments if name in path and start <= time < end)
            given = [one.bandwidth_kbps for one in own if time in range(*period(one))]
            assert given == ([sold] if sold else [])
        ends = {(one.end_time.seconds, one.bandwidth_kbps) for one in own}
        assert not ends & {(one.start_time.seconds, one.bandwidth_kbps) for one in own}


def test_the_agents_clock_moves_only_as_far_as_a_reading_demands():
    clock = Clock()
    clock.correct(1_000, asked=10.0, answered=10.25)
    assert clock.correct(1_000, asked=10.0, answered=10.25) == 0
    assert clock.correct(1_001, asked=11.5, answered=11.75) == 0.5
    assert clock.correct(1_100, asked=12.0, answered=12.25) == 97.25
