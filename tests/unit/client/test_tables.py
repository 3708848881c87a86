from pathmarket import v1
from pathmarket.cli.tables import CUT_OFF, describe_event, print_plan


def legs(*pairs):
    return [v1.Leg(provider="p", source=source, destination=destination) for source, destination in pairs]


def test_figures_line_up_and_a_cut_off_answer_says_so(capsys):
    itineraries = [
        v1.Itinerary(price_micros=price, delay_us=delay, legs=legs("ab"))
        for price, delay in [(3_234_380, 38_944), (14_500_000, 4_400)]
    ]
    print_plan(v1.PlanResponse(itineraries=itineraries, cut_off=True))
    out, err = capsys.readouterr()
    assert [line[:22] for line in out.splitlines()] == [
        "#     PRICE      DELAY",
        "1   3.23438  38.944 ms",
        "2  14.50000   4.400 ms",
    ]
    assert err == f"{CUT_OFF}\n"


def test_a_providers_legs_are_not_joined_across_a_gap():
    event = v1.Event(reservation_event={"contract": {"legs": legs("ab", "Bc", "de")}})
    assert "a > b > c, d > e" in describe_event(event)


def test_values_from_a_newer_market_are_shown():
    assert "contract 99" in describe_event(v1.Event(reservation_event={"contract": {"state": 99}}))
    assert "unknown event" in describe_event(v1.Event(revision=1))
