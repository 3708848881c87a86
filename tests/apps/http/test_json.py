"""The reader and the writer, against protobuf's own, and the faults that its reader lets through."""

import json
import random

import pytest
from google.protobuf.json_format import MessageToDict

from pathmarket import v1
from pathmarket.apps.http import json_reader
from pathmarket.apps.http.json_writer import map_values, to_json
from tests.support.http import ROUTES
from tests.support.market import refused

TEXTS = ["", "plain", 'a "/\\\n\0\u2028', "Zürich 🌍", "[[[{{{,"]


def some_value(field, chance):
    if field.enum_type:
        return chance.choice(field.enum_type.values).number
    choices = {
        field.TYPE_STRING: TEXTS,
        field.TYPE_BYTES: [b"", b"\xfb\xff", chance.randbytes(7)],
        field.TYPE_BOOL: [False, True],
        field.TYPE_DOUBLE: [0.0, -9.1, 1e-7, chance.random()],
        field.TYPE_INT64: [0, 1, 2**53 + 1, -(2**63), 2**63 - 1],
    }
    return chance.choice(choices.get(field.type, [0, 1, 2**31 - 1]))


def fill(message, chance):
    message.SetInParent()
    if message.DESCRIPTOR.name == "FieldMask":
        message.paths.extend(chance.sample(["delay_us", "port.no_swap"], chance.randrange(3)))
    elif message.DESCRIPTOR.name in ("Timestamp", "Duration"):
        message.seconds, message.nanos = chance.randrange(2**33), chance.choice([0, 1_000, 123_456_789])
    else:
        for field in (one for one in message.DESCRIPTOR.fields if chance.random() < 0.5):
            part = getattr(message, field.name)
            if values := map_values(field):
                part[chance.choice(TEXTS)] = some_value(values, chance)
            elif field.message_type:
                fill(part.add() if field.is_repeated else part, chance)
            elif field.is_repeated:
                part.extend(some_value(field, chance) for _ in range(2))
            else:
                setattr(message, field.name, some_value(field, chance))
    return message


def read(message_type, text):
    message = message_type()
    json_reader.read_message(message, json_reader.parse(text if isinstance(text, bytes) else text.encode()))
    return message


def test_every_message_is_written_and_read_as_protobuf_does():
    chance = random.Random(1)
    for message_type in [
        one for route in ROUTES.values() for one in (route.request_type, route.response_type)
    ] * 5:
        message = fill(message_type(), chance)
        written = to_json(message)
        assert json.loads(written) == MessageToDict(
            message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
        )
        assert read(message_type, written) == message
        assert read(message_type, json.dumps(MessageToDict(message))) == message


def test_a_number_is_read_exactly_in_each_of_its_forms():
    for text in "9007199254740993", '"9007199254740993"', "9007199254740993.0", "9.007199254740993e15":
        assert read(v1.RecordDepositRequest, f'{{"amount_micros": {text}}}').amount_micros == 2**53 + 1
    assert read(v1.PlanRequest, '\ufeff{"mode": 2, "repeat": null}') == v1.PlanRequest(mode=v1.MODE_CHEAPEST)


@pytest.mark.parametrize(
    ("text", "field", "problem"),
    [
        ('{"bandwith_kbps": 1}', "bandwith_kbps", 'Did you mean "bandwidth_kbps"?'),
        ('{"held_legs": [{}, {"colour": 1}]}', "held_legs[1].colour", "is not a field of Leg"),
        ('{"a\\nb\\ud800": 1}', '"a\\nb\\ud800"', "is not a field"),
        ('{"max_legs": 1, "maxLegs": 2}', "max_legs", "twice"),
        ('{"source": "a", "source": "b"}', "body", '"source" twice'),
        ('{"repeat": []}', "repeat", "must be an object, but is a list"),
        ('{"via_nodes": "a"}', "via_nodes", "must be a list"),
        ('{"via_nodes": [null]}', "via_nodes[0]", "must be a string, but is null"),
        ('{"source": "\\ud800"}', "source", "not valid Unicode"),
        ('{"mode": true}', "mode", "MODE_PARETO"),
        ('{"mode": 9}', "mode", "MODE_PARETO"),
        ('{"bidirectional": "yes"}', "bidirectional", "true or false"),
        ('{"bandwidth_kbps": "10G"}', "bandwidth_kbps", "whole number"),
        ('{"bandwidth_kbps": 1.5}', "bandwidth_kbps", "whole number"),
        ('{"bandwidth_kbps": NaN}', "bandwidth_kbps", "whole number"),
        ('{"bandwidth_kbps": 1e-999999999}', "bandwidth_kbps", "whole number"),
        ('{"bandwidth_kbps": 1e999999999}', "bandwidth_kbps", "must be from"),
        ('{"max_legs": 2147483648}', "max_legs", "2,147,483,647"),
        ('{"duration": "2h"}', "duration", '"7200s"'),
        ('{"duration": "999999999999s"}', "duration", '"7200s"'),
        ('{"latest_start_time": "2040-01-01T00:00:00"}', "latest_start_time", "a time such as"),
        ('{"latest_start_time": "2040-02-30T00:00:00Z"}', "latest_start_time", "a time such as"),
        ("[]", "body", "must be an object"),
        ('{"source": }', "body", "line 1, column 12"),
        (b'{"source": "Z\xfcrich"}', "body", "not UTF-8"),
        pytest.param("9" * 5_000, "body", "too long", id="long number"),
        pytest.param("[" * 32 + "]" * 32, "body", "must be an object", id="deepest"),
        pytest.param("[" * 33 + "]" * 33, "body", "more than 32 levels", id="too deep"),
    ],
)
def test_a_fault_is_refused_by_its_path(text, field, problem):
    with refused("INVALID_FIELD", field=field) as caught:
        read(v1.PlanRequest, text)
    assert problem in caught.value.message


def test_both_sides_of_a_oneof_and_spoilt_base64_are_refused():
    with refused("INVALID_FIELD", field="cancel"):
        read(v1.QuoteChangeRequest, '{"modify": {}, "cancel": {}}')
    with refused("INVALID_FIELD", field="data"):
        read(v1.StageRestoreRequest, '{"data": "AA!A"}')


def test_values_are_counted_before_they_are_parsed_and_not_within_strings():
    many = json_reader.MAX_VALUES
    with refused("REQUEST_TOO_LARGE", limit=many):
        json_reader.parse(b"[" + b"0," * many + b"0]")
    assert len(json_reader.parse(b'"\\"' + b"[," * many + b'"')) == 2 * many + 1
