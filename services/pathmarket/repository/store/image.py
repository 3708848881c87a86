"""A backup's rows, replayed in memory: the stored market at one revision."""

from collections import defaultdict
from collections.abc import Iterable

from pathmarket import v1
from pathmarket.repository.store import rows
from pathmarket.repository.store.keys import check_backup_format


class Image:
    """Keys are named without a prefix. Request ids are left out."""

    def __init__(self, responses: Iterable[v1.BackupMarketResponse]) -> None:
        self.revision = self.time_s = 0
        # Hashes, and sorted sets as members with their scores.
        self.maps: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        self.lists: defaultdict[str, list[bytes]] = defaultdict(list)
        for response in responses:
            if response.store_format:
                check_backup_format(response.store_format)
            for verb, name, *arguments in rows.unpack_part(response.data) if response.data else ():
                self._apply(verb, name.decode(), arguments)
            self.revision, self.time_s = response.position.revision, response.store_time.seconds

    def _apply(self, verb: bytes, name: str, arguments: list[bytes]) -> None:
        match verb, *arguments:
            case (b"HSET", member, value) | (b"ZADD", value, member):
                self.maps[name][member] = value
            case b"HDEL" | b"ZREM", member:
                self.maps[name].pop(member, None)
            case b"ZREMRANGEBYSCORE", first, last:
                low, high, scores = float(first), float(last), self.maps[name]
                for member in [member for member, score in scores.items() if low <= float(score) <= high]:
                    del scores[member]
            case b"RPUSH", index, item if int(index) == len(self.lists[name]):
                self.lists[name].append(item)
