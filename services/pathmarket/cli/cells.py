"""Values that several tables show, each in a few words."""

from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket.model.times import show_time


def time_of(moment: Timestamp) -> str:
    return show_time(moment.seconds)


def ways(bidirectional: bool) -> str:
    return "both" if bidirectional else "one"
